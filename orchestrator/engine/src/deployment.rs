//! One run's network and containers.

use std::hash::BuildHasher;

use futures::StreamExt;
use testcontainers::bollard::errors::Error as ApiError;
use testcontainers::bollard::models::{
    ContainerCreateBody, ContainerInspectResponse, DeviceMapping, HostConfig, HostConfigLogConfig, Mount,
    MountType, MountVolumeOptions, NetworkCreateRequest, VolumeCreateRequest,
};
use testcontainers::bollard::query_parameters::{AttachContainerOptions, CreateContainerOptions};
use testcontainers::runners::AsyncRunner;
use testcontainers::{ContainerAsync, GenericImage, ImageExt};

use crate::error::failed;
use crate::{Access, Engine, Error, Spec, Started, Stream, cleanup, image, labels};

/// At most this many containers are started, or removed, at one time.
const MAX_CONCURRENT_REQUESTS: usize = 8;
/// A deployment's containers can share a volume at this path, for example to hold a Unix socket.
pub const SHARED_FOLDER: &str = "/.tickline/shared";

/// One run's network, and the containers or services on it. Dropping the deployment removes them all.
pub struct Deployment<'a> {
    pub(crate) engine: &'a Engine,
    /// The name of the network. The name of everything else in the deployment starts with it.
    pub(crate) name: String,
    pub(crate) image: String,
    /// The id of the deployment's Swarm secret, once that has been created.
    pub(crate) secret: Option<String>,
    /// The containers that testcontainers started. Any others are found by their labels.
    containers: Vec<ContainerAsync<GenericImage>>,
}

impl<'a> Deployment<'a> {
    /// Removes what dead runs left, and makes an internal network on `engine`. Every container will run `image`.
    pub fn new(engine: &'a Engine, image: &str) -> Result<Self, Error> {
        Self::with_network(engine, image, false)
    }

    pub(crate) fn with_network(engine: &'a Engine, image: &str, is_swarm: bool) -> Result<Self, Error> {
        let random = std::hash::RandomState::new().hash_one(std::process::id());
        let name = format!("tickline-{:012x}", random >> 16);
        let deployment = Self { engine, name, image: image.into(), secret: None, containers: Vec::new() };
        let network = NetworkCreateRequest {
            name: deployment.name.clone(),
            driver: Some(if is_swarm { "overlay" } else { "bridge" }.into()),
            internal: Some(true),
            labels: Some(labels::for_run(&deployment.name)),
            ..Default::default()
        };
        engine.runtime.block_on(async {
            cleanup::remove_dead_runs(engine).await;
            engine.docker.create_network(network).await.map_err(failed("make a network"))
        })?;
        Ok(deployment)
    }

    /// Starts a container for each spec, with no published ports, and attaches to its standard streams.
    ///
    /// A container must not write until it is written to, because output from before the attachment is lost.
    pub fn start_containers(&mut self, specs: &[Spec]) -> Result<Vec<(Started, Stream)>, Error> {
        let engine = self.engine;
        engine.runtime.block_on(async {
            if specs.iter().any(|spec| spec.shared_folder.is_some()) {
                self.create_shared_volume().await?;
            }
            let starts = futures::stream::iter(specs).map(|spec| self.start(spec));
            let results: Vec<_> = starts.buffered(MAX_CONCURRENT_REQUESTS).collect().await;
            let containers = results.into_iter().collect::<Result<Vec<_>, _>>()?;
            let mut ids = Vec::new();
            for (id, handle) in containers {
                ids.push(id);
                if let Some(handle) = handle {
                    self.containers.push(handle);
                }
            }
            let mut started = Vec::new();
            for (id, spec) in ids.iter().zip(specs) {
                started.push(self.attach(id, spec).await?);
            }
            Ok(started)
        })
    }

    async fn create_shared_volume(&self) -> Result<(), Error> {
        let volume = VolumeCreateRequest {
            name: Some(self.name.clone()),
            labels: Some(labels::for_run(&self.name)),
            ..Default::default()
        };
        self.engine.docker.create_volume(volume).await.map_err(failed("make a volume"))?;
        Ok(())
    }

    /// Starts one container. Returns its id, and its handle if testcontainers started it.
    async fn start(&self, spec: &Spec) -> Result<(String, Option<ContainerAsync<GenericImage>>), Error> {
        let doing = format!("start the container of {}", spec.name);
        let name = format!("{}-{}", self.name, spec.name);
        if !self.engine.suits_testcontainers {
            let id = self.start_directly(spec, name).await.map_err(failed(doing))?;
            return Ok((id, None));
        }
        let (repository, tag) = image::split_tag(&self.image);
        let (program, arguments) =
            spec.command.split_first().ok_or_else(|| Error("a container needs a command".into()))?;
        let settings = spec.clone();
        let run = self.name.clone();
        let request = GenericImage::new(repository, tag)
            .with_entrypoint(program)
            .with_cmd(arguments)
            .with_container_name(name)
            .with_hostname(&spec.name)
            .with_user("0")
            .with_labels(labels::for_run(&self.name))
            .with_open_stdin(true)
            .with_host_config_modifier(move |host| configure(host, &settings, &run));
        let container = request.start().await.map_err(failed(doing))?;
        Ok((container.id().into(), Some(container)))
    }

    /// Starts a container through the engine's API, for an engine that testcontainers cannot use.
    async fn start_directly(&self, spec: &Spec, name: String) -> Result<String, ApiError> {
        let mut host = HostConfig::default();
        configure(&mut host, spec, &self.name);
        let body = ContainerCreateBody {
            image: Some(self.image.clone()),
            entrypoint: Some(spec.command.clone()),
            hostname: Some(spec.name.clone()),
            user: Some("0".into()),
            labels: Some(labels::for_run(&self.name)),
            open_stdin: Some(true),
            host_config: Some(host),
            ..Default::default()
        };
        let options = CreateContainerOptions { name: Some(name), ..Default::default() };
        let id = self.engine.docker.create_container(Some(options), body).await?.id;
        self.engine.docker.start_container(&id, None).await?;
        Ok(id)
    }

    async fn attach(&self, id: &str, spec: &Spec) -> Result<(Started, Stream), Error> {
        let docker = &self.engine.docker;
        let options = AttachContainerOptions {
            stdin: true,
            stdout: true,
            stderr: true,
            stream: true,
            ..Default::default()
        };
        let attached =
            docker.attach_container(id, Some(options)).await.map_err(failed("attach to a container"))?;
        let details = docker.inspect_container(id, None).await.map_err(failed("inspect a container"))?;
        let host = self
            .address(spec, details)
            .ok_or_else(|| Error("a container stopped as soon as it had started".into()))?;
        let started = Started { id: id.into(), host, machine: self.engine.machine() };
        Ok((started, Stream::bridge(attached.output, attached.input)))
    }

    /// The IP address of a container, or `None` if the container has stopped.
    fn address(&self, spec: &Spec, details: ContainerInspectResponse) -> Option<String> {
        if spec.is_isolated {
            let is_running = details.state?.running?;
            return if is_running { Some("127.0.0.1".into()) } else { None };
        }
        let network = details.network_settings?.networks?.remove(&self.name)?;
        network.ip_address.filter(|address| !address.is_empty())
    }

    /// Removes all that the deployment made. Dropping a deployment does the same, but ignores any error.
    pub fn remove(&mut self) -> Result<(), Error> {
        let containers = std::mem::take(&mut self.containers);
        let name = std::mem::take(&mut self.name);
        if name.is_empty() {
            return Ok(());
        }
        self.engine.runtime.block_on(async {
            // A container that fails to be removed here is found by its labels below.
            futures::stream::iter(containers)
                .for_each_concurrent(MAX_CONCURRENT_REQUESTS, async |container| {
                    let _ = container.rm().await;
                })
                .await;
            cleanup::remove(self.engine, &name).await
        })
    }
}

/// Applies a spec to a container's settings. `run` is the name of the deployment's network and shared volume.
fn configure(host: &mut HostConfig, spec: &Spec, run: &str) {
    host.network_mode = Some(if spec.is_isolated { "none" } else { run }.into());
    host.extra_hosts = Some(spec.hosts.iter().map(|(name, address)| format!("{name}:{address}")).collect());
    host.binds = spec.shared_folder.map(|access| {
        let mode = match access {
            Access::Read => "ro",
            Access::Write => "rw",
        };
        vec![format!("{run}:{SHARED_FOLDER}:{mode}")]
    });
    host.mounts = spec.volume.clone().map(|folder| {
        let options = MountVolumeOptions { labels: Some(labels::for_run(run)), ..Default::default() };
        vec![Mount {
            typ: Some(MountType::VOLUME),
            target: Some(folder),
            volume_options: Some(options),
            ..Default::default()
        }]
    });
    host.publish_all_ports = Some(false);
    host.port_bindings = None;
    host.nano_cpus = spec.nano_cpus();
    host.memory = spec.memory();
    host.memory_swap = spec.memory();
    // The output is a control channel, which the engine should not keep.
    host.log_config = Some(HostConfigLogConfig { typ: Some("none".into()), config: None });
    if spec.has_ipv6 {
        host.sysctls = Some([("net.ipv6.conf.default.disable_ipv6".into(), "0".into())].into());
    }
    if spec.tun {
        let path = || Some("/dev/net/tun".to_owned());
        host.devices = Some(vec![DeviceMapping {
            path_on_host: path(),
            path_in_container: path(),
            cgroup_permissions: Some("rw".into()),
        }]);
        host.cap_add = Some(vec!["NET_ADMIN".into()]);
    }
}

impl Drop for Deployment<'_> {
    fn drop(&mut self) {
        let _ = self.remove();
    }
}

//! Starting a keeper for each node and one for each machine's shim: on one engine, or across a Swarm.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use tickline_engine::{Access, Deployment, Engine, Spec, Started};
use tickline_netem::member_address;

use crate::agent::{protocol, tls};
use crate::channel::Channel;
use tickline_plan::Plan;

/// The nodes' keepers in order, and then the shims'.
pub(super) type Keepers = Vec<(Started, Channel)>;

pub(super) struct Deployer<'a> {
    pub(super) plan: &'a Plan,
    pub(super) engine: &'a Engine,
    pub(super) image: String,
    /// The command that runs `tickline` in that image.
    pub(super) helper: Vec<String>,
}

impl<'a> Deployer<'a> {
    fn helper(&self, arguments: &[&str]) -> Vec<String> {
        self.helper
            .iter()
            .cloned()
            .chain(["helper"].iter().chain(arguments).map(ToString::to_string))
            .collect()
    }

    fn nodes(&self, role: &str) -> Vec<Spec> {
        let spec = |(node, resources): (usize, &tickline_plan::Resources)| {
            let mut spec = Spec::new(&format!("n{node}"), self.helper(&[role]));
            spec.cpus = resources.cpus;
            spec.memory_bytes = resources.memory_bytes;
            spec.tun = self.plan.cluster.networks_itself();
            spec.constraints =
                resources.label.iter().map(|(key, value)| format!("node.labels.{key}=={value}")).collect();
            spec
        };
        self.plan.cluster.resources.iter().enumerate().map(spec).collect()
    }

    /// Control is each container's standard input and output.
    pub(super) fn on_one_engine(&self, deployment: &mut Option<Deployment<'a>>) -> io::Result<Keepers> {
        let deployment =
            deployment.insert(Deployment::new(self.engine, &self.image).map_err(io::Error::other)?);
        let mut specs = self.nodes("keep");
        let mut shim = Spec::new("shim", self.helper(&["keep"]));
        if self.plan.cluster.networks_itself() {
            let names: Vec<_> =
                (0..self.plan.nodes).map(|node| (format!("n{node}"), member_address(node))).collect();
            specs.iter_mut().for_each(|spec| spec.hosts.clone_from(&names));
        }
        // Docker's own network would give a user's program a way round the shim, so it has only the shim's socket.
        if self.plan.cluster.has_program() {
            for spec in &mut specs {
                spec.is_isolated = true;
                spec.shared_folder = Some(Access::Read);
                // Each event is written before its message moves on, and under a storage driver such as
                // fuse-overlayfs a write can wait for hundreds of milliseconds.
                spec.volume = Some(protocol::FOLDER.into());
            }
            shim.is_isolated = true;
            shim.shared_folder = Some(Access::Write);
        }
        specs.push(shim);
        let started = deployment.start_containers(&specs).map_err(io::Error::other)?;
        Ok(started
            .into_iter()
            .map(|(started, stream)| (started, Channel { commands: stream.writer, reports: stream.reader }))
            .collect())
    }

    /// A manager cannot attach to another machine's containers. So control enters the overlay network through the
    /// manager's own shim container, and is under mutual TLS from here to each keeper.
    pub(super) fn on_swarm(
        &self,
        deployment: &mut Option<Deployment<'a>>,
        interrupt: &AtomicBool,
    ) -> io::Result<Keepers> {
        let credentials = tickline_node::issue_credentials(2).map_err(io::Error::other)?;
        let image = self.distribute()?;
        let secret = serde_json::to_vec(&credentials[1])?;
        let deployment =
            deployment.insert(Deployment::on_swarm(self.engine, &image, &secret).map_err(io::Error::other)?);
        let start = |specs: &[Spec]| {
            deployment
                .start_services(specs, || interrupt.load(Ordering::Relaxed))
                .map_err(|error| self.advise(&error))
        };
        let mut started = start(&self.nodes("listen"))?;
        let mut machines = vec![self.engine.machine().id];
        for node in &started {
            machines.extend((!machines.contains(&node.machine.id)).then(|| node.machine.id.clone()));
        }
        let shim = |(number, id): (usize, &String)| {
            let mut spec = Spec::new(&format!("shim{number}"), self.helper(&["listen"]));
            spec.constraints.push(format!("node.id=={id}"));
            spec
        };
        started.extend(start(&machines.iter().enumerate().map(shim).collect::<Vec<_>>())?);
        let gateway = started[usize::from(self.plan.nodes)].clone();
        let connect = |keeper: Started| {
            let stream = deployment
                .exec(&gateway, self.helper(&["dial", &format!("{}:{}", keeper.host, protocol::KEEPER_PORT)]))
                .map_err(io::Error::other)?;
            Ok((
                keeper,
                tls::connect(&credentials[0], Channel { commands: stream.writer, reports: stream.reader })?,
            ))
        };
        started.into_iter().map(connect).collect()
    }

    /// Gives the name under which every machine can get the image.
    fn distribute(&self) -> io::Result<String> {
        let cluster = &self.plan.cluster;
        for host in &cluster.engines {
            Engine::at(host)
                .and_then(|other| self.engine.copy_image(&self.image, &other))
                .map_err(io::Error::other)?;
        }
        let pushed =
            cluster.registry.as_ref().map(|repository| self.engine.push_image(&self.image, repository));
        pushed.unwrap_or_else(|| Ok(self.image.clone())).map_err(io::Error::other)
    }

    fn advise(&self, error: &tickline_engine::Error) -> io::Error {
        let lacks_image = error.to_string().contains("No such image");
        io::Error::other(format!(
            "{error}{}",
            if lacks_image {
                "; name a cluster.registry, or list that machine in cluster.engines"
            } else {
                ""
            }
        ))
    }
}

//! Starts a keeper for each node and one for each machine's shim, on one engine or across a Swarm.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use tickline_engine::{Access, Deployment, Engine, Spec, Started, Stream};
use tickline_netem::member_address;
use tickline_node::issue_credentials;
use tickline_plan::Plan;

use crate::agent::protocol::{KEEPER_FOLDER, KEEPER_PORT};
use crate::agent::tls;
use crate::channel::Channel;

/// A container whose keeper is running, and the channel to that keeper.
pub(super) struct StartedKeeper {
    pub(super) container: Started,
    pub(super) channel: Channel,
}

/// Starts the containers of one run.
///
/// Both ways to deploy return the nodes' keepers in order, and then the shims' keepers. Both store the
/// deployment in the caller's slot before they start anything, so that the caller can remove it even after an
/// error.
pub(super) struct Deployer<'a> {
    pub(super) plan: &'a Plan,
    pub(super) engine: &'a Engine,
    pub(super) image: String,
    /// The command that runs `tickline` in the image.
    pub(super) tickline_command: Vec<String>,
}

impl<'a> Deployer<'a> {
    /// Starts containers on one engine. Each keeper's channel is its container's standard input and output.
    pub(super) fn on_one_engine(&self, slot: &mut Option<Deployment<'a>>) -> io::Result<Vec<StartedKeeper>> {
        let mut start = |has_ipv6| {
            let deployment =
                slot.insert(Deployment::new(self.engine, &self.image).map_err(io::Error::other)?);
            deployment.start_containers(&self.one_engine_specs(has_ipv6)).map_err(io::Error::other)
        };
        let started = match start(self.plan.cluster.does_own_networking()) {
            // An engine does not say beforehand that its kernel has no IPv6.
            Err(error) if error.to_string().contains("disable_ipv6") => start(false)?,
            outcome => outcome?,
        };
        let to_keeper = |(container, stream)| StartedKeeper { container, channel: into_channel(stream) };
        Ok(started.into_iter().map(to_keeper).collect())
    }

    fn one_engine_specs(&self, has_ipv6: bool) -> Vec<Spec> {
        let mut specs = self.node_specs("keep");
        let mut shim = Spec::new("shim", self.agent_command(&["keep"]));
        if self.plan.cluster.does_own_networking() {
            let hosts: Vec<_> =
                (0..self.plan.nodes).map(|node| (format!("n{node}"), member_address(node))).collect();
            for spec in &mut specs {
                spec.hosts.clone_from(&hosts);
                spec.has_ipv6 = has_ipv6;
            }
        }
        // Docker's own network would give a user's program a way round the shim, so its container has no
        // network and reaches only the shim's socket.
        if self.plan.cluster.has_program() {
            for spec in &mut specs {
                spec.is_isolated = true;
                spec.shared_folder = Some(Access::Read);
                // Each event is written before its message moves on. Without a volume, a write can wait for
                // hundreds of milliseconds under a storage driver such as fuse-overlayfs.
                spec.volume = Some(KEEPER_FOLDER.into());
            }
            shim.is_isolated = true;
            shim.shared_folder = Some(Access::Write);
        }
        specs.push(shim);
        specs
    }

    /// Starts services on a Swarm.
    ///
    /// A manager cannot attach to another machine's containers. So each keeper's channel enters the overlay
    /// network through the manager's own shim container, and has mutual TLS all the way from here to the
    /// keeper.
    pub(super) fn on_swarm(
        &self,
        slot: &mut Option<Deployment<'a>>,
        interrupt: &AtomicBool,
    ) -> io::Result<Vec<StartedKeeper>> {
        let credentials = issue_credentials(2).map_err(io::Error::other)?;
        let own_credentials = &credentials[tls::ORCHESTRATOR.index()];
        let keeper_credentials = &credentials[tls::KEEPER.index()];
        let image = self.distribute_image()?;
        let secret = serde_json::to_vec(keeper_credentials)?;
        let deployment =
            slot.insert(Deployment::on_swarm(self.engine, &image, &secret).map_err(io::Error::other)?);

        let is_interrupted = || interrupt.load(Ordering::Relaxed);
        let start =
            |specs: &[Spec]| deployment.start_services(specs, &is_interrupted).map_err(with_image_advice);
        let mut containers = start(&self.node_specs("listen"))?;
        let shims = start(&self.swarm_shim_specs(&containers))?;
        let gateway = shims[0].clone();
        containers.extend(shims);

        let mut keepers = Vec::new();
        for container in containers {
            let dial = self.agent_command(&["dial", &format!("{}:{KEEPER_PORT}", container.host)]);
            let stream = deployment.exec(&gateway, dial).map_err(io::Error::other)?;
            let channel = tls::connect(own_credentials, into_channel(stream))?;
            keepers.push(StartedKeeper { container, channel });
        }
        Ok(keepers)
    }

    /// Specifies a shim for the manager's machine first, and then one for each other machine that runs a
    /// node.
    fn swarm_shim_specs(&self, nodes: &[Started]) -> Vec<Spec> {
        let mut machine_ids = vec![self.engine.machine().id];
        for node in nodes {
            if !machine_ids.contains(&node.machine.id) {
                machine_ids.push(node.machine.id.clone());
            }
        }
        let mut specs = Vec::new();
        for (number, id) in machine_ids.iter().enumerate() {
            let mut spec = Spec::new(&format!("shim{number}"), self.agent_command(&["listen"]));
            spec.constraints.push(format!("node.id=={id}"));
            specs.push(spec);
        }
        specs
    }

    /// Makes the image available to the machines of a Swarm, and returns the name under which they can get
    /// it.
    fn distribute_image(&self) -> io::Result<String> {
        for host in &self.plan.cluster.engines {
            let other_engine = Engine::at(host).map_err(io::Error::other)?;
            self.engine.copy_image(&self.image, &other_engine).map_err(io::Error::other)?;
        }
        match &self.plan.cluster.registry {
            Some(repository) => self.engine.push_image(&self.image, repository).map_err(io::Error::other),
            None => Ok(self.image.clone()),
        }
    }

    /// Specifies a container for each node, in which the agent runs `subcommand`.
    fn node_specs(&self, subcommand: &str) -> Vec<Spec> {
        let mut specs = Vec::new();
        for (node, resources) in self.plan.cluster.resources.iter().enumerate() {
            let mut spec = Spec::new(&format!("n{node}"), self.agent_command(&[subcommand]));
            spec.cpus = resources.cpus;
            spec.memory_bytes = resources.memory_bytes;
            spec.tun = self.plan.cluster.does_own_networking();
            if let Some((key, value)) = &resources.label {
                spec.constraints.push(format!("node.labels.{key}=={value}"));
            }
            specs.push(spec);
        }
        specs
    }

    /// The command that runs the [agent](crate::agent) in a container, with these arguments.
    fn agent_command(&self, arguments: &[&str]) -> Vec<String> {
        let mut command = self.tickline_command.clone();
        command.push("helper".into());
        command.extend(arguments.iter().map(ToString::to_string));
        command
    }
}

fn into_channel(stream: Stream) -> Channel {
    Channel { writer: stream.writer, reader: stream.reader }
}

/// Converts an error from starting a service, and adds the fix if a machine lacks the image.
fn with_image_advice(error: tickline_engine::Error) -> io::Error {
    let mut message = error.to_string();
    if message.contains("No such image") {
        message.push_str("; name a cluster.registry, or list that machine in cluster.engines");
    }
    io::Error::other(message)
}

//! The `docker` and `swarm` backends: a container for each node, and one for the shim on each machine.
//!
//! Each container runs a keeper (`agent::keeper`). Faults act on the node's process inside the container, so
//! they come on time. Files come back over the keeper's channel.

mod bundle;
mod connection;
mod deploy;
mod events;
mod files;
mod node_streams;
mod offset;
mod requests;

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use tickline_engine::{Deployment, Engine};
use tickline_netem::{Audit, member_address};
use tickline_node::control::MessageSocket;
use tickline_plan::{AppliedFault, BackendKind, Fault, Plan};
use tickline_store::{MachineRecord, Record, RunDirectory};

use super::{Backend, Placement};
use crate::agent::protocol::{KeeperFile, KeeperRequest, NodeSecret, SCRATCH_FOLDER, ShimSetup, shim_socket};
use crate::channel::Channel;
use crate::executables::Executables;
use crate::group::Exit;
use bundle::Bundle;
use connection::KeeperConnection;
use deploy::{Deployer, StartedKeeper};
use files::FileCopies;

/// The heartbeats of a shim's keeper are frequent, because they measure the clock of its machine.
const SHIM_HEARTBEAT_INTERVAL: Duration = Duration::from_millis(50);
/// The heartbeats of a node's keeper measure no clock, so they can be rarer.
const NODE_HEARTBEAT_INTERVAL: Duration = Duration::from_millis(250);

/// The container of one node.
struct NodeContainer {
    keeper: KeeperConnection,
    /// The address of the keeper's echo server, whose IP address is the container's.
    echo_address: SocketAddr,
    /// The index of the machine that runs the container.
    machine: usize,
}

/// A machine that takes part in the run, and the container of its shim.
struct DeployedMachine {
    name: String,
    shim_keeper: KeeperConnection,
    /// The address of that keeper's echo server.
    echo_address: SocketAddr,
    /// For each node, the address in this machine's shim that stands in for it. It is `None` until the shim
    /// has started, and empty unless the shim relays UDP.
    stand_ins: Option<Vec<SocketAddr>>,
    /// How far the machine's monotonic clock was ahead of ours as the load began. It is zero until then.
    offset_ns: i64,
    /// The name of each other machine, and the round trip to it.
    round_trips_ns: Vec<(String, u64)>,
}

impl DeployedMachine {
    fn has_started_shim(&self) -> bool {
        self.stand_ins.is_some()
    }

    fn stand_ins(&self) -> &[SocketAddr] {
        self.stand_ins.as_deref().unwrap_or_default()
    }

    /// Converts a reading of our monotonic clock to a reading of this machine's.
    fn to_own_clock_ns(&self, our_ns: u64) -> u64 {
        our_ns.wrapping_add_signed(self.offset_ns)
    }
}

pub(super) struct ContainerBackend<'a> {
    plan: &'a Plan,
    directory: &'a RunDirectory,
    executables: &'a Executables,
    engine: &'a Engine,
    interrupt: &'a AtomicBool,
    /// The command that runs a node in its container.
    node_command: Vec<String>,
    /// The secret with which each node identifies itself to the message shim.
    secrets: Vec<NodeSecret>,
    nodes: Vec<NodeContainer>,
    machines: Vec<DeployedMachine>,
    deployment: Option<Deployment<'a>>,
}

impl<'a> ContainerBackend<'a> {
    pub(super) fn new(
        plan: &'a Plan,
        directory: &'a RunDirectory,
        executables: &'a Executables,
        engine: &'a Engine,
        interrupt: &'a AtomicBool,
    ) -> Self {
        Self {
            plan,
            directory,
            executables,
            engine,
            interrupt,
            node_command: Vec::new(),
            secrets: Vec::new(),
            nodes: Vec::new(),
            machines: Vec::new(),
            deployment: None,
        }
    }

    fn is_swarm(&self) -> bool {
        self.plan.cluster.backend == BackendKind::Swarm
    }

    /// Whether the nodes send their QUIC packets to stand-in addresses in a shim, and not straight to each
    /// other.
    fn has_mesh(&self) -> bool {
        self.plan.network.has_shim && !self.plan.cluster.has_program()
    }

    fn node_keeper(&self, node: u16) -> &KeeperConnection {
        &self.nodes[usize::from(node)].keeper
    }

    fn machine_of(&self, node: u16) -> &DeployedMachine {
        &self.machines[self.nodes[usize::from(node)].machine]
    }

    /// The keepers of the nodes, and then those of the shims.
    fn keepers(&self) -> impl Iterator<Item = &KeeperConnection> {
        let of_nodes = self.nodes.iter().map(|container| &container.keeper);
        let of_shims = self.machines.iter().map(|machine| &machine.shim_keeper);
        of_nodes.chain(of_shims)
    }

    /// Builds the image, and starts every container.
    fn deploy(&mut self) -> io::Result<Vec<StartedKeeper>> {
        let mut bundle = Bundle::default();
        let tickline_command = bundle.add("tickline", &self.executables.helper);
        self.node_command = bundle.add("node", &self.executables.node);
        self.node_command.push("node".into());
        let base_image = self.plan.cluster.image.as_deref();
        let image = self.engine.ensure_image(base_image, &bundle.into_files()).map_err(io::Error::other)?;
        let deployer = Deployer { plan: self.plan, engine: self.engine, image, tickline_command };
        if self.is_swarm() {
            deployer.on_swarm(&mut self.deployment, self.interrupt)
        } else {
            deployer.on_one_engine(&mut self.deployment)
        }
    }

    /// Connects to each keeper and greets it. The nodes' keepers come first, and then one for each machine's
    /// shim.
    fn connect_to_keepers(&mut self, keepers: Vec<StartedKeeper>) -> io::Result<()> {
        let shim_keepers = &keepers[usize::from(self.plan.nodes)..];
        let machines: Vec<_> = shim_keepers.iter().map(|keeper| keeper.container.machine.clone()).collect();
        for (index, StartedKeeper { container, channel }) in (0..).zip(keepers) {
            let mut keeper = self.open_connection(index, &container.machine.name, channel)?;
            let echo_address = keeper.greet(container.host)?;
            if index < self.plan.nodes {
                let machine = machines.iter().position(|machine| *machine == container.machine).unwrap_or(0);
                self.nodes.push(NodeContainer { keeper, echo_address, machine });
            } else {
                self.machines.push(DeployedMachine {
                    name: container.machine.name,
                    shim_keeper: keeper,
                    echo_address,
                    stand_ins: None,
                    offset_ns: 0,
                    round_trips_ns: Vec::new(),
                });
            }
        }
        Ok(())
    }

    /// Opens the connection to a keeper. `index` is the number of its node, or is past the last node for a
    /// shim.
    fn open_connection(&self, index: u16, machine: &str, channel: Channel) -> io::Result<KeeperConnection> {
        let is_node = index < self.plan.nodes;
        let role = if is_node { format!("n{index}") } else { "the shim".into() };
        let name = if self.is_swarm() {
            format!("the machine {machine}, with {role},")
        } else {
            format!("the container of {role}")
        };
        let heartbeat_interval = if is_node { NODE_HEARTBEAT_INTERVAL } else { SHIM_HEARTBEAT_INTERVAL };
        KeeperConnection::open(name, channel, FileCopies::new(self.directory, index), heartbeat_interval)
    }

    /// Measures the round trip from each machine to each other one, over the real network.
    fn measure_network(&mut self) -> io::Result<()> {
        let targets: Vec<_> =
            self.machines.iter().map(|machine| (machine.name.clone(), machine.echo_address)).collect();
        for machine in &mut self.machines {
            for (target, echo_address) in &targets {
                if *echo_address == machine.echo_address {
                    continue;
                }
                let measured = machine.shim_keeper.measure_round_trip_ns(*echo_address);
                let round_trip_ns = measured.map_err(|error| {
                    let source = &machine.name;
                    io::Error::other(format!(
                        "{source} cannot reach {target} over the overlay network: {error}"
                    ))
                })?;
                machine.round_trips_ns.push((target.clone(), round_trip_ns));
            }
        }
        Ok(())
    }

    /// Starts the shim on each machine. Each shim models only the links that leave the nodes of its own
    /// machine.
    fn start_shims(&mut self) -> io::Result<()> {
        self.secrets = vec![NodeSecret::default(); self.nodes.len()];
        getrandom::fill(self.secrets.as_flattened_mut())
            .map_err(|error| io::Error::other(error.to_string()))?;
        let plan_files = self.plan.files().map_err(io::Error::other)?;
        for (index, machine) in self.machines.iter_mut().enumerate() {
            let setup = ShimSetup {
                plan_files: plan_files.clone(),
                is_local: self.nodes.iter().map(|container| container.machine == index).collect(),
                secrets: self.secrets.clone(),
            };
            machine.stand_ins = Some(machine.shim_keeper.start_shim(setup)?);
        }
        Ok(())
    }

    /// Has each shim send a packet for another machine's node to that node's stand-in on that machine. The
    /// shim there only passes the packet along.
    fn route_between_shims(&self) -> io::Result<()> {
        for (index, machine) in self.machines.iter().enumerate() {
            for (node, container) in (0..).zip(&self.nodes) {
                if container.machine != index {
                    let address = self.machine_of(node).stand_ins()[usize::from(node)];
                    machine.shim_keeper.execute(&KeeperRequest::Locate { node, address })?;
                }
            }
        }
        Ok(())
    }

    /// Gives each node's container a network device whose other end is in the shim.
    fn attach_devices(&self) -> io::Result<()> {
        for (node, container) in (0..).zip(&self.nodes) {
            container.keeper.execute(&KeeperRequest::OfferDevice { node, nodes: self.plan.nodes })?;
            self.machine_of(node).shim_keeper.execute(&KeeperRequest::TakeDevice { node })?;
        }
        Ok(())
    }

    /// Stops every shim, even after an error, and merges their audits into the record. Returns the first
    /// error.
    fn stop_shims(&self, record: &mut Record) -> io::Result<()> {
        let mut outcome = Ok(());
        for (index, machine) in self.machines.iter().enumerate() {
            if !machine.has_started_shim() {
                continue;
            }
            let is_modelled_here = |link: usize| {
                let from = link / self.nodes.len();
                self.nodes.get(from).is_some_and(|container| container.machine == index)
            };
            match machine.shim_keeper.stop_shim() {
                Ok(audit) => record.audit.get_or_insert_with(Audit::default).merge(audit, is_modelled_here),
                Err(error) => outcome = outcome.and(Err(error)),
            }
        }
        outcome
    }

    fn machine_record(&self, index: usize) -> MachineRecord {
        let machine = &self.machines[index];
        let mut nodes = Vec::new();
        for (node, container) in self.nodes.iter().enumerate() {
            if container.machine == index {
                nodes.push(format!("n{node}"));
            }
        }
        MachineRecord {
            name: machine.name.clone(),
            nodes,
            offset_ns: machine.offset_ns,
            error_ns: machine.shim_keeper.offset_error_ns(machine.offset_ns),
            round_trips_ns: machine.round_trips_ns.iter().cloned().collect(),
        }
    }
}

impl Backend for ContainerBackend<'_> {
    fn prepare(&mut self) -> io::Result<()> {
        let keepers = self.deploy()?;
        self.connect_to_keepers(keepers)?;
        self.measure_network()?;
        let needs_devices = self.plan.cluster.does_own_networking();
        if self.has_mesh() || needs_devices || self.carries_messages() {
            self.start_shims()?;
            self.route_between_shims()?;
        }
        if needs_devices {
            self.attach_devices()?;
        }
        Ok(())
    }

    fn carries_messages(&self) -> bool {
        self.plan.cluster.speaks_maelstrom() && !self.is_swarm()
    }

    fn set_link_faults(&mut self, faults: &[Fault]) -> io::Result<()> {
        let faults: Vec<_> = faults.iter().map(AppliedFault::from).collect();
        let request = KeeperRequest::SetLinkFaults { json: serde_json::to_string(&faults)? };
        for machine in self.machines.iter().filter(|machine| machine.has_started_shim()) {
            machine.shim_keeper.execute(&request)?;
        }
        Ok(())
    }

    fn launch(&mut self, node: u16) -> io::Result<(Channel, Placement)> {
        let message_socket = if self.carries_messages() {
            Some(MessageSocket { path: shim_socket(), secret: self.secrets[usize::from(node)] })
        } else {
            None
        };
        let container = &mut self.nodes[usize::from(node)];
        let ip = if self.plan.cluster.does_own_networking() {
            member_address(node).into()
        } else {
            container.echo_address.ip()
        };
        let placement = Placement {
            bind: SocketAddr::new(ip, 0),
            history: KeeperFile::History.path(),
            scratch: SCRATCH_FOLDER.into(),
            message_socket,
        };
        let channel = container.keeper.launch_node(self.node_command.clone())?;
        Ok((channel, placement))
    }

    fn wire(&mut self, listening: &[SocketAddr]) -> io::Result<Vec<Vec<SocketAddr>>> {
        for (node, &address) in (0..).zip(listening) {
            self.rewire(node, address)?;
        }
        for machine in &self.machines {
            machine.shim_keeper.measure_offset()?;
        }
        let mut peer_addresses = Vec::new();
        for container in &self.nodes {
            let addresses =
                if self.has_mesh() { self.machines[container.machine].stand_ins() } else { listening };
            peer_addresses.push(addresses.to_vec());
        }
        Ok(peer_addresses)
    }

    fn rewire(&mut self, node: u16, address: SocketAddr) -> io::Result<()> {
        if self.has_mesh() {
            self.machine_of(node).shim_keeper.execute(&KeeperRequest::Locate { node, address })?;
        }
        Ok(())
    }

    fn begin(&mut self, epoch_ns: u64) -> io::Result<Vec<u64>> {
        for machine in &mut self.machines {
            machine.offset_ns = machine.shim_keeper.adopt_offset_ns().unwrap_or(0);
            machine
                .shim_keeper
                .execute(&KeeperRequest::Begin { epoch_ns: machine.to_own_clock_ns(epoch_ns) })?;
        }
        let node_machines = self.nodes.iter().map(|container| &self.machines[container.machine]);
        Ok(node_machines.map(|machine| machine.to_own_clock_ns(epoch_ns)).collect())
    }

    fn set_paused(&mut self, node: u16, paused: bool) -> io::Result<()> {
        if !paused && self.carries_messages() {
            self.machine_of(node).shim_keeper.execute(&KeeperRequest::Resuming { node })?;
        }
        self.node_keeper(node).execute(&KeeperRequest::SetPaused(paused))
    }

    fn has_exited(&mut self, node: u16) -> bool {
        self.node_keeper(node).node_has_exited()
    }

    fn reap(&mut self, node: u16) -> io::Result<Exit> {
        self.node_keeper(node).reap_node()
    }

    fn check(&self) -> io::Result<()> {
        for keeper in self.keepers() {
            keeper.check()?;
        }
        if self.machines.iter().any(|machine| machine.shim_keeper.shim_has_failed()) {
            return Err(io::Error::other("the shim stopped"));
        }
        Ok(())
    }

    /// Every step is taken even after an error, so that one keeper's failure does not lose the files of the
    /// others.
    fn finish(&mut self, record: &mut Record) -> io::Result<()> {
        let mut outcome = self.stop_shims(record);
        record.machines = (0..self.machines.len()).map(|index| self.machine_record(index)).collect();
        for keeper in self.keepers() {
            let collected = keeper.execute(&KeeperRequest::Collect);
            outcome = outcome.and(collected);
        }
        // Dropping the connections makes the keepers exit.
        self.nodes.clear();
        self.machines.clear();
        if let Some(mut deployment) = self.deployment.take() {
            let removed = deployment.remove().map_err(io::Error::other);
            outcome = outcome.and(removed);
        }
        outcome
    }
}

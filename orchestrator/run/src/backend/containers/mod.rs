//! A container for each node, and one for the shim on each machine.
//!
//! Each container runs a keeper (`agent::keeper`). Faults act on the node's process inside it, so they come on
//! time, and files come back over the control channel.

mod bundle;
mod deploy;
mod offset;
mod remote;

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use bundle::Bundle;
use deploy::Deployer;
use remote::KeeperConnection;
use tickline_engine::{Deployment, Engine};
use tickline_netem::{Audit, member_address};
use tickline_node::control::MessageSocket;

use super::{Backend, Placement};
use crate::agent::protocol::{KeeperFile, KeeperReply, KeeperRequest, SCRATCH, shim_socket};
use crate::channel::Channel;
use crate::executables::Executables;
use crate::group::Exit;
use tickline_plan::BackendKind;
use tickline_plan::{AppliedFault, Fault, Plan};
use tickline_store::MachineRecord;
use tickline_store::{Record, RunDirectory};

/// A shim's keeper tells the time for its machine, and a node's only shows that it is there.
const SHIM_PACE: Duration = Duration::from_millis(50);
const NODE_PACE: Duration = Duration::from_millis(250);

struct KeeperHandle {
    remote: KeeperConnection,
    /// Where it echoes datagrams, at its container's address.
    echo: SocketAddr,
    machine: usize,
}

struct DeployedMachine {
    name: String,
    shim: KeeperHandle,
    /// Absent until its shim has started.
    stand_ins: Option<Vec<SocketAddr>>,
    offset_ns: Option<i64>,
    round_trips_ns: Vec<(String, u64)>,
}

impl DeployedMachine {
    fn stand_ins(&self) -> &[SocketAddr] {
        self.stand_ins.as_deref().unwrap_or_default()
    }
}

pub(super) struct ContainerBackend<'a> {
    plan: &'a Plan,
    directory: &'a RunDirectory,
    executables: &'a Executables,
    engine: &'a Engine,
    interrupt: &'a AtomicBool,
    node_command: Vec<String>,
    /// With which each node proves itself to the shim for messages.
    secrets: Vec<[u8; 32]>,
    nodes: Vec<KeeperHandle>,
    machines: Vec<DeployedMachine>,
    deployment: Option<Deployment<'a>>,
}

/// The answer of this kind that an order must get.
macro_rules! ask {
    ($keeper:expr, $order:expr => $kind:ident) => {
        $keeper.remote.ask(&$order).and_then(|answer| match answer {
            KeeperReply::$kind(value) => Ok(value),
            _ => Err(io::Error::other("a keeper gave the wrong kind of answer")),
        })
    };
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

    /// Whether the nodes' QUIC goes through stand-ins.
    fn has_mesh(&self) -> bool {
        self.plan.network.has_shim && self.plan.cluster.protocol.is_none()
    }

    fn deploy(&mut self) -> io::Result<()> {
        let mut bundle = Bundle::default();
        let helper = bundle.add("tickline", &self.executables.helper);
        self.node_command = [bundle.add("node", &self.executables.node), vec!["node".into()]].concat();
        let image = self
            .engine
            .ensure_image(self.plan.cluster.image.as_deref(), &bundle.files())
            .map_err(io::Error::other)?;
        let recipe = Deployer { plan: self.plan, engine: self.engine, image, helper };
        let keepers = if self.is_swarm() {
            recipe.on_swarm(&mut self.deployment, self.interrupt)
        } else {
            recipe.on_one_engine(&mut self.deployment)
        }?;
        let machines: Vec<_> =
            keepers[usize::from(self.plan.nodes)..].iter().map(|(shim, _)| shim.machine.clone()).collect();
        for (index, (started, channel)) in (0..).zip(keepers) {
            let is_node = index < self.plan.nodes;
            let role = if is_node { format!("n{index}") } else { "the shim".into() };
            let name = if self.is_swarm() {
                format!("the machine {}, with {role},", started.machine.name)
            } else {
                format!("the container of {role}")
            };
            let files = [self.directory.history(index), self.directory.log(index), self.directory.capture()];
            let remote =
                KeeperConnection::open(name, channel, files, if is_node { NODE_PACE } else { SHIM_PACE })?;
            let machine = machines.iter().position(|machine| *machine == started.machine).unwrap_or(0);
            let mut keeper = KeeperHandle { remote, echo: ([0; 4], 0).into(), machine };
            keeper.echo = ask!(keeper, KeeperRequest::Greet { host: started.host } => Address)?;
            if is_node {
                self.nodes.push(keeper);
            } else {
                self.machines.push(DeployedMachine {
                    name: started.machine.name,
                    shim: keeper,
                    stand_ins: None,
                    offset_ns: None,
                    round_trips_ns: Vec::new(),
                });
            }
        }
        Ok(())
    }

    /// Each shim models the links that leave its own nodes. It sends a packet for another machine's node to that
    /// node's stand-in there, and that shim only passes it along.
    fn start_shims(&mut self) -> io::Result<()> {
        self.secrets = vec![[0; 32]; self.nodes.len()];
        getrandom::fill(self.secrets.as_flattened_mut())
            .map_err(|error| io::Error::other(error.to_string()))?;
        let files = self.plan.files().map_err(io::Error::other)?;
        for (index, machine) in self.machines.iter_mut().enumerate() {
            let is_local = self.nodes.iter().map(|node| node.machine == index).collect();
            let order =
                KeeperRequest::StartShim { files: files.clone(), is_local, secrets: self.secrets.clone() };
            machine.stand_ins = Some(ask!(machine.shim, order => StandIns)?);
        }
        for (index, machine) in self.machines.iter().enumerate() {
            for (node, keeper) in (0..).zip(&self.nodes).filter(|(_, keeper)| keeper.machine != index) {
                let address = self.machines[keeper.machine].stand_ins()[usize::from(node)];
                machine.shim.remote.ask(&KeeperRequest::Locate { node, address })?;
            }
        }
        for (node, keeper) in (0..).zip(&self.nodes).filter(|_| self.plan.cluster.networks_itself()) {
            keeper.remote.ask(&KeeperRequest::OfferDevice { node, nodes: self.plan.nodes })?;
            self.machines[keeper.machine].shim.remote.ask(&KeeperRequest::TakeDevice { node })?;
        }
        Ok(())
    }

    fn measure_network(&mut self) -> io::Result<()> {
        let others: Vec<_> =
            self.machines.iter().map(|machine| (machine.name.clone(), machine.shim.echo)).collect();
        for machine in &mut self.machines {
            for (name, echo) in others.iter().filter(|(_, echo)| *echo != machine.shim.echo) {
                let unreachable = |error| {
                    io::Error::other(format!(
                        "{} cannot reach {name} over the overlay network: {error}",
                        machine.name
                    ))
                };
                let round_trip_ns =
                    ask!(machine.shim, KeeperRequest::Probe(*echo) => RoundTrip).map_err(unreachable)?;
                machine.round_trips_ns.push((name.clone(), round_trip_ns));
            }
        }
        Ok(())
    }

    fn collect_audits(&self, record: &mut Record) -> io::Result<()> {
        let mut first_error = Ok(());
        for (index, machine) in
            self.machines.iter().enumerate().filter(|(_, machine)| machine.stand_ins.is_some())
        {
            let is_theirs = |link: usize| {
                self.nodes.get(link / self.nodes.len()).is_some_and(|from| from.machine == index)
            };
            let audit = ask!(machine.shim, KeeperRequest::StopShim => Audit);
            first_error = first_error.and(
                audit.map(|audit| record.audit.get_or_insert_with(Audit::default).merge(*audit, is_theirs)),
            );
        }
        first_error
    }

    fn describe(&self, index: usize, machine: &DeployedMachine) -> MachineRecord {
        let offset_ns = machine.offset_ns.unwrap_or(0);
        MachineRecord {
            name: machine.name.clone(),
            nodes: (0..)
                .zip(&self.nodes)
                .filter(|(_, keeper)| keeper.machine == index)
                .map(|(node, _)| format!("n{node}"))
                .collect(),
            offset_ns,
            error_ns: machine.shim.remote.state().offset.error_ns(offset_ns),
            round_trips_ns: machine.round_trips_ns.iter().cloned().collect(),
        }
    }
}

impl Backend for ContainerBackend<'_> {
    fn prepare(&mut self) -> io::Result<()> {
        self.deploy()?;
        self.measure_network()?;
        let has_shims = self.has_mesh() || self.plan.cluster.networks_itself() || self.carries_messages();
        if has_shims { self.start_shims() } else { Ok(()) }
    }

    fn carries_messages(&self) -> bool {
        self.plan.cluster.speaks_maelstrom() && !self.is_swarm()
    }

    fn set_link_faults(&mut self, faults: &[Fault]) -> io::Result<()> {
        let faults: Vec<_> = faults.iter().map(AppliedFault::from).collect();
        let order = KeeperRequest::SetLinkFaults { json: serde_json::to_string(&faults)? };
        for machine in self.machines.iter().filter(|machine| machine.stand_ins.is_some()) {
            machine.shim.remote.ask(&order)?;
        }
        Ok(())
    }

    fn launch(&mut self, node: u16) -> io::Result<(Channel, Placement)> {
        let message_socket = self
            .carries_messages()
            .then(|| MessageSocket { path: shim_socket(), secret: self.secrets[usize::from(node)] });
        let keeper = &mut self.nodes[usize::from(node)];
        let ip =
            if self.plan.cluster.networks_itself() { member_address(node).into() } else { keeper.echo.ip() };
        let place = Placement {
            bind: SocketAddr::new(ip, 0),
            history: KeeperFile::History.path(),
            scratch: SCRATCH.into(),
            message_socket,
        };
        Ok((keeper.remote.launch(self.node_command.clone())?, place))
    }

    fn wire(&mut self, listening: &[SocketAddr]) -> io::Result<Vec<Vec<SocketAddr>>> {
        (0..).zip(listening).try_for_each(|(node, address)| self.rewire(node, *address))?;
        self.machines.iter().try_for_each(|machine| machine.shim.remote.measure_offset())?;
        let is_direct = !self.has_mesh();
        Ok(self
            .nodes
            .iter()
            .map(|node| if is_direct { listening } else { self.machines[node.machine].stand_ins() }.to_vec())
            .collect())
    }

    fn rewire(&mut self, node: u16, address: SocketAddr) -> io::Result<()> {
        if self.has_mesh() {
            self.machines[self.nodes[usize::from(node)].machine]
                .shim
                .remote
                .ask(&KeeperRequest::Locate { node, address })?;
        }
        Ok(())
    }

    fn begin(&mut self, epoch_ns: u64) -> io::Result<Vec<u64>> {
        let epoch_on =
            |machine: &DeployedMachine| epoch_ns.wrapping_add_signed(machine.offset_ns.unwrap_or(0));
        for machine in &mut self.machines {
            let mut state = machine.shim.remote.state();
            state.offset.restart();
            machine.offset_ns = state.offset.estimate_ns();
            drop(state);
            machine.shim.remote.ask(&KeeperRequest::Begin { epoch_ns: epoch_on(machine) })?;
        }
        Ok(self.nodes.iter().map(|node| epoch_on(&self.machines[node.machine])).collect())
    }

    fn set_paused(&mut self, node: u16, paused: bool) -> io::Result<()> {
        if !paused && self.carries_messages() {
            self.machines[self.nodes[usize::from(node)].machine]
                .shim
                .remote
                .ask(&KeeperRequest::Resuming { node })?;
        }
        self.nodes[usize::from(node)].remote.ask(&KeeperRequest::SetPaused(paused)).map(drop)
    }

    fn has_exited(&mut self, node: u16) -> bool {
        self.nodes[usize::from(node)].remote.has_exited()
    }

    fn reap(&mut self, node: u16) -> io::Result<Exit> {
        ask!(self.nodes[usize::from(node)], KeeperRequest::Reap => Exit)
    }

    fn check(&self) -> io::Result<()> {
        let shims = || self.machines.iter().map(|machine| &machine.shim);
        self.nodes.iter().chain(shims()).try_for_each(|keeper| keeper.remote.check())?;
        if shims().any(|shim| shim.remote.state().shim_has_failed) {
            Err(io::Error::other("the shim stopped"))
        } else {
            Ok(())
        }
    }

    /// One keeper's failure must not cost the files of the others.
    fn finish(&mut self, record: &mut Record) -> io::Result<()> {
        let mut outcome = self.collect_audits(record);
        record.machines =
            self.machines.iter().enumerate().map(|(index, machine)| self.describe(index, machine)).collect();
        for keeper in self.nodes.iter().chain(self.machines.iter().map(|machine| &machine.shim)) {
            outcome = outcome.and(keeper.remote.ask(&KeeperRequest::Collect).map(drop));
        }
        self.nodes.clear();
        self.machines.clear();
        outcome.and(
            self.deployment
                .take()
                .map_or(Ok(()), |mut deployment| deployment.remove().map_err(io::Error::other)),
        )
    }
}

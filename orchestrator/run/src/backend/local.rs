//! Nodes as child processes: on loopback with the UDP shim, or each in a network namespace with the TUN shim.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::process::{Command, Stdio};

use tickline_netem::{Mesh, MeshOptions, Router, member_address};

use super::{Backend, Placement, netns};
use crate::channel::Channel;
use crate::executables::Executables;
use crate::group::Exit;
use crate::group::ProcessGroup;
use crate::shim::Shim;
use tickline_plan::BackendKind;
use tickline_plan::Plan;
use tickline_plan::{Carries, Fault};
use tickline_store::{Record, RunDirectory};

/// A namespace has no other servers, so a restarted node can have its old port.
const PORT_IN_NAMESPACE: u16 = 7000;
/// With more than this, the shim would be one of so many that it could not keep its times.
const NODES_PER_CORE: usize = 4;

pub(super) struct LocalBackend<'a> {
    plan: &'a Plan,
    directory: &'a RunDirectory,
    executables: &'a Executables,
    groups: Vec<Option<ProcessGroup>>,
    shim: Option<Shim>,
    warning: Option<String>,
}

impl<'a> LocalBackend<'a> {
    pub(super) fn new(plan: &'a Plan, directory: &'a RunDirectory, executables: &'a Executables) -> Self {
        Self {
            plan,
            directory,
            executables,
            groups: (0..plan.nodes).map(|_| None).collect(),
            shim: None,
            warning: None,
        }
    }

    fn group(&self, node: u16) -> io::Result<&ProcessGroup> {
        Ok(self.groups[usize::from(node)].as_ref().ok_or(io::ErrorKind::NotFound)?)
    }
}

impl Backend for LocalBackend<'_> {
    fn prepare(&mut self) -> io::Result<()> {
        let plan = self.plan;
        // The messages of Maelstrom nodes have a shim of their own, which keeps the capture.
        let capture = (plan.cluster.captures_packets && !plan.cluster.speaks_maelstrom())
            .then(|| self.directory.capture());
        let link = |from, to| plan.network.link(from, to, Carries::Packets);
        if plan.cluster.backend == BackendKind::Netns {
            self.shim = Some(Shim::Router(Router::start(plan.nodes.into(), link, capture.as_deref())?));
        } else if plan.network.has_shim && !plan.cluster.speaks_maelstrom() {
            let mut options = MeshOptions::default();
            options.capture = capture;
            self.shim = Some(Shim::Mesh(Mesh::start(plan.nodes.into(), link, &options)?));
        }
        Ok(())
    }

    fn carries_messages(&self) -> bool {
        false
    }

    fn set_link_faults(&mut self, faults: &[Fault]) -> io::Result<()> {
        if let Some(shim) = &self.shim {
            shim.set_phases(self.plan.network.changes(faults, shim.carries()));
        }
        Ok(())
    }

    fn launch(&mut self, node: u16) -> io::Result<(Channel, Placement)> {
        let log = OpenOptions::new().create(true).append(true).open(self.directory.log(node))?;
        let (group, commands, reports, bind): (_, Box<dyn Write + Send>, _, _) =
            if let Some(Shim::Router(router)) = &self.shim {
                let entered = netns::enter(
                    &self.executables.helper,
                    node,
                    self.plan.nodes,
                    &[self.executables.node.as_os_str(), "node".as_ref()],
                    log.into(),
                )?;
                router.attach(node.into(), entered.device)?;
                self.warning = entered.warning.filter(|_| self.plan.cluster.networks_itself());
                (
                    entered.group,
                    Box::new(entered.input),
                    entered.output,
                    (member_address(node), PORT_IN_NAMESPACE),
                )
            } else {
                let (group, input, output) = ProcessGroup::spawn(
                    Command::new(&self.executables.node).arg("node").stdin(Stdio::piped()).stderr(log),
                )?;
                (group, Box::new(input.ok_or(io::ErrorKind::BrokenPipe)?), output, (Ipv4Addr::LOCALHOST, 0))
            };
        if self.groups.len() > NODES_PER_CORE * std::thread::available_parallelism().map_or(1, usize::from) {
            group.lower_priority();
        }
        self.groups[usize::from(node)] = Some(group);
        let scratch = self.directory.scratch().join(format!("n{node}"));
        Ok((
            Channel { commands, reports: Box::new(reports) },
            Placement {
                bind: bind.into(),
                history: self.directory.history(node),
                scratch,
                message_socket: None,
            },
        ))
    }

    fn wire(&mut self, listening: &[SocketAddr]) -> io::Result<Vec<Vec<SocketAddr>>> {
        (0..).zip(listening).try_for_each(|(node, address)| self.rewire(node, *address))?;
        let addresses = if let Some(Shim::Mesh(mesh)) = &self.shim { mesh.stand_ins() } else { listening };
        Ok(vec![addresses.to_vec(); listening.len()])
    }

    fn rewire(&mut self, node: u16, listening: SocketAddr) -> io::Result<()> {
        if let Some(Shim::Mesh(mesh)) = &self.shim {
            mesh.locate(node.into(), listening);
        }
        Ok(())
    }

    fn begin(&mut self, epoch_ns: u64) -> io::Result<Vec<u64>> {
        if let Some(shim) = &self.shim {
            shim.begin(epoch_ns);
        }
        Ok(vec![epoch_ns; self.groups.len()])
    }

    fn set_paused(&mut self, node: u16, paused: bool) -> io::Result<()> {
        self.group(node)?.set_paused(paused)
    }

    fn has_exited(&mut self, node: u16) -> bool {
        self.group(node).map_or(true, ProcessGroup::has_exited)
    }

    fn reap(&mut self, node: u16) -> io::Result<Exit> {
        self.groups[usize::from(node)].take().ok_or(io::ErrorKind::NotFound)?.reap()
    }

    fn check(&self) -> io::Result<()> {
        let has_failed = self.shim.as_ref().is_some_and(Shim::has_failed);
        if has_failed { Err(io::Error::other("the shim stopped")) } else { Ok(()) }
    }

    fn finish(&mut self, record: &mut Record) -> io::Result<()> {
        self.groups.clear();
        let _ = std::fs::remove_dir_all(self.directory.scratch());
        record.warnings.extend(self.warning.take());
        let audit = self.shim.take().map(Shim::stop);
        record.audit =
            audit.transpose().map_err(|error| io::Error::other(format!("the shim failed: {error}")))?;
        Ok(())
    }
}

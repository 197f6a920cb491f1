//! The `process` and `netns` backends, whose nodes are child processes.
//!
//! The nodes are either on loopback with the UDP shim, or each in a network namespace with the TUN shim.

use std::fs::{self, File, OpenOptions};
use std::net::{Ipv4Addr, SocketAddr};
use std::process::{Command, Stdio};
use std::{io, thread};

use tickline_netem::{Mesh, MeshOptions, Router, member_address};
use tickline_plan::{BackendKind, Fault, Plan, ShimPayload};
use tickline_store::{Record, RunDirectory};

use super::{Backend, Placement, netns};
use crate::channel::Channel;
use crate::executables::Executables;
use crate::group::{Exit, ProcessGroup, Spawned};
use crate::shim::Shim;

/// A namespace has no other servers, so a restarted node can have its old port.
const PORT_IN_NAMESPACE: u16 = 7000;
/// With more nodes than this for each core, the nodes get a lower priority. The shim would otherwise compete
/// with so many processes that it could not deliver packets on time.
const MAX_NODES_PER_CORE: usize = 4;

pub(super) struct LocalBackend<'a> {
    plan: &'a Plan,
    directory: &'a RunDirectory,
    executables: &'a Executables,
    /// The processes of each node, from its launch until it is reaped.
    groups: Vec<Option<ProcessGroup>>,
    shim: Option<Shim>,
    /// The warning about the namespace that was created last, if there was one.
    warning: Option<String>,
}

/// A node whose process has just started.
struct LaunchedNode {
    group: ProcessGroup,
    channel: Channel,
    /// The address at which the node is to listen.
    bind: SocketAddr,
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

    fn launch_on_loopback(&self, log: File) -> io::Result<LaunchedNode> {
        let Spawned { group, stdin, stdout } = ProcessGroup::spawn(
            Command::new(&self.executables.node).arg("node").stdin(Stdio::piped()).stderr(log),
        )?;
        let stdin = stdin.ok_or(io::ErrorKind::BrokenPipe)?;
        Ok(LaunchedNode {
            group,
            channel: Channel { writer: Box::new(stdin), reader: Box::new(stdout) },
            bind: (Ipv4Addr::LOCALHOST, 0).into(),
            warning: None,
        })
    }

    fn launch_in_namespace(&self, node: u16, log: File, router: &Router) -> io::Result<LaunchedNode> {
        let command = [self.executables.node.as_os_str(), "node".as_ref()];
        let process = netns::spawn(&self.executables.helper, node, self.plan.nodes, &command, log.into())?;
        router.attach(node.into(), process.device)?;
        // The warning is about host names, which only a program that does its own networking uses.
        let warning = if self.plan.cluster.does_own_networking() { process.warning } else { None };
        Ok(LaunchedNode {
            group: process.group,
            channel: Channel { writer: Box::new(process.stdin), reader: Box::new(process.stdout) },
            bind: (member_address(node), PORT_IN_NAMESPACE).into(),
            warning,
        })
    }

    fn has_too_few_cores(&self) -> bool {
        let cores = thread::available_parallelism().map_or(1, usize::from);
        self.groups.len() > MAX_NODES_PER_CORE * cores
    }
}

impl Backend for LocalBackend<'_> {
    fn prepare(&mut self) -> io::Result<()> {
        let plan = self.plan;
        // The messages of Maelstrom nodes have a shim of their own, which writes the capture.
        let writes_capture = plan.cluster.captures_packets && !plan.cluster.speaks_maelstrom();
        let capture = writes_capture.then(|| self.directory.capture());
        let link = |from, to| plan.network.link(from, to, ShimPayload::Packets);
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
            shim.set_resets(self.plan.network.resets(faults));
        }
        Ok(())
    }

    fn launch(&mut self, node: u16) -> io::Result<(Channel, Placement)> {
        let log = OpenOptions::new().create(true).append(true).open(self.directory.log(node))?;
        let launched = match &self.shim {
            Some(Shim::Router(router)) => self.launch_in_namespace(node, log, router)?,
            Some(Shim::Mesh(_) | Shim::Messages(_)) | None => self.launch_on_loopback(log)?,
        };
        self.warning = launched.warning;
        if self.has_too_few_cores() {
            launched.group.lower_priority();
        }
        self.groups[usize::from(node)] = Some(launched.group);
        let placement = Placement {
            bind: launched.bind,
            history: self.directory.history(node),
            scratch: self.directory.scratch().join(format!("n{node}")),
            message_socket: None,
        };
        Ok((launched.channel, placement))
    }

    fn wire(&mut self, listening: &[SocketAddr]) -> io::Result<Vec<Vec<SocketAddr>>> {
        for (node, &address) in (0..).zip(listening) {
            self.rewire(node, address)?;
        }
        let addresses = match &self.shim {
            Some(Shim::Mesh(mesh)) => mesh.stand_ins(),
            Some(Shim::Router(_) | Shim::Messages(_)) | None => listening,
        };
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
        let group = self.groups[usize::from(node)].take().ok_or(io::ErrorKind::NotFound)?;
        group.reap()
    }

    fn check(&self) -> io::Result<()> {
        let has_failed = self.shim.as_ref().is_some_and(Shim::has_failed);
        if has_failed { Err(io::Error::other("the shim stopped")) } else { Ok(()) }
    }

    fn finish(&mut self, record: &mut Record) -> io::Result<()> {
        self.groups.clear();
        let _ = fs::remove_dir_all(self.directory.scratch());
        if let Some(warning) = self.warning.take() {
            record.warnings.push(warning);
        }
        if let Some(shim) = self.shim.take() {
            let audit = shim.stop().map_err(|error| io::Error::other(format!("the shim failed: {error}")))?;
            record.audit = Some(audit);
        }
        Ok(())
    }
}

//! Nodes as child processes on loopback, with the UDP shim between them.

use std::fs::OpenOptions;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, killpg};
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};
use nix::unistd::Pid;
use tickline_netem::{Audit, Link, Mesh};

use super::{Backend, Channel, Exit, Place};
use crate::Plan;
use crate::store::Directory;

pub(crate) struct Processes<'a> {
    plan: &'a Plan,
    directory: &'a Directory,
    program: PathBuf,
    children: Vec<Option<Child>>,
    mesh: Option<Mesh>,
}

impl<'a> Processes<'a> {
    pub(crate) fn new(plan: &'a Plan, directory: &'a Directory, program: PathBuf) -> Self {
        Self { plan, directory, program, children: (0..plan.nodes).map(|_| None).collect(), mesh: None }
    }

    /// Also its process group. The number cannot be reused until `reap` has waited for it.
    fn pid(&self, node: u16) -> io::Result<Pid> {
        let child = self.children[usize::from(node)].as_ref().ok_or(io::ErrorKind::NotFound)?;
        Ok(Pid::from_raw(child.id() as i32))
    }

    fn reap_all(&mut self) {
        (0..self.plan.nodes).for_each(|node| drop(self.reap(node)));
    }
}

impl Backend for Processes<'_> {
    fn place(&self, node: u16) -> Place {
        let history = self.directory.history(node);
        Place { bind: Ipv4Addr::LOCALHOST.into(), journal: history.with_extension("journal"), history }
    }

    fn launch(&mut self, node: u16) -> io::Result<Channel> {
        let log = OpenOptions::new().create(true).append(true).open(self.directory.log(node))?;
        // In a group of its own, a node does not get the terminal's Ctrl-C, and its forks die with it.
        let mut command = Command::new(&self.program);
        command.arg("node").process_group(0).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(log);
        let child = self.children[usize::from(node)].insert(command.spawn()?);
        let (commands, reports) =
            child.stdin.take().zip(child.stdout.take()).ok_or(io::ErrorKind::BrokenPipe)?;
        Ok(Channel { commands: Box::new(commands), reports: Box::new(reports) })
    }

    fn wire(&mut self, listening: &[SocketAddr]) -> io::Result<Vec<SocketAddr>> {
        let (plan, network) = (self.plan, &self.plan.network);
        if !network.shim {
            return Ok(listening.to_vec());
        }
        // A link's stream of the seed does not depend on the size of the cluster.
        let link = |from, to| {
            Link::new(plan.seed(), (from << 16 | to) as u32, network.phases(from as u16, to as u16).to_vec())
        };
        let capture = plan.config.transport.pcap.then(|| self.directory.capture());
        Ok(self.mesh.insert(Mesh::start(listening, link, capture.as_deref())?).stand_ins().to_vec())
    }

    fn rewire(&mut self, node: u16, listening: SocketAddr) {
        self.mesh.iter().for_each(|mesh| mesh.readdress(node.into(), listening));
    }

    fn begin(&mut self, epoch_ns: u64) {
        self.mesh.iter().for_each(|mesh| mesh.begin(epoch_ns));
    }

    fn set_paused(&mut self, node: u16, paused: bool) -> io::Result<()> {
        Ok(killpg(self.pid(node)?, if paused { Signal::SIGSTOP } else { Signal::SIGCONT })?)
    }

    fn has_exited(&mut self, node: u16) -> bool {
        let peek = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
        !self.pid(node).is_ok_and(|pid| waitid(Id::Pid(pid), peek) == Ok(WaitStatus::StillAlive))
    }

    fn reap(&mut self, node: u16) -> io::Result<Exit> {
        let _ = killpg(self.pid(node)?, Signal::SIGKILL);
        let mut child = self.children[usize::from(node)].take().ok_or(io::ErrorKind::NotFound)?;
        // It may have left its group.
        let _ = child.kill();
        let status = child.wait()?;
        Ok(Exit { clean: status.success(), how: status.to_string() })
    }

    fn shim_has_failed(&self) -> bool {
        self.mesh.as_ref().is_some_and(Mesh::has_failed)
    }

    fn finish(&mut self) -> io::Result<Option<Audit>> {
        self.reap_all();
        for node in (0..self.plan.nodes).filter(|node| self.plan.kills(*node)) {
            let _ = std::fs::remove_file(self.place(node).journal);
        }
        self.mesh.take().map(Mesh::stop).transpose()
    }
}

impl Drop for Processes<'_> {
    fn drop(&mut self) {
        self.reap_all();
    }
}

//! The first process of a container: it runs one node or one shim, as told over its control channel.
//!
//! It exits when that channel closes or falls silent, and the container then stops with all that is in it.

use std::fs::{File, OpenOptions};
use std::io::{self, BufReader, Read, Write};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::os::unix::fs::FileExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;

use bytes::Bytes;
use tickline_netem::{Device, Link, Mesh, MeshOptions, Router};

use super::protocol::{self, FOLDER, IDLE_TIMEOUT, KeeperEvent, KeeperFile, KeeperReply, KeeperRequest};
use super::{echo, message_socket, overlay};
use crate::channel::Channel;
use crate::group::ProcessGroup;
use crate::handover;
use crate::shim::MessageShim;
use crate::shim::Shim;
use tickline_plan::Plan;
use tickline_plan::{AppliedFault, Carries};

/// For the first order, which waits until every container has started.
const FIRST_TIMEOUT: Duration = Duration::from_secs(300);
const CHUNK_BYTES: usize = 1 << 20;

#[derive(Clone)]
struct Notices(Arc<Mutex<Box<dyn Write + Send>>>);

impl Notices {
    fn send(&self, notice: &KeeperEvent) -> io::Result<()> {
        protocol::write(&mut *self.0.lock().unwrap_or_else(PoisonError::into_inner), notice)
    }
}

struct NodeProcess {
    incarnation: u32,
    group: ProcessGroup,
    /// A paused node reads nothing, so a thread does the writing.
    input: mpsc::Sender<Bytes>,
}

/// What a keeper must remember in order to change the links of its shim.
struct ShimLinks {
    plan: Plan,
    /// For each node, whether it runs on this machine. A shim models only the links that leave such nodes.
    is_local: Vec<bool>,
}

impl ShimLinks {
    fn is_modelled(&self, from: usize) -> bool {
        self.is_local.get(from) == Some(&true)
    }
}

struct Keeper {
    notices: Notices,
    /// Says how long the next sign of incarnation may take.
    watchdog: mpsc::Sender<Duration>,
    ip: IpAddr,
    node: Option<NodeProcess>,
    shim: Option<Shim>,
    links: Option<ShimLinks>,
    epoch_ns: u64,
    /// Where nodes leave their devices for the shim.
    device_socket: Option<UnixListener>,
    /// How much of each file has been sent.
    sent: [u64; 3],
}

/// `connect` gives the channel, whose `reports` are the orders.
pub(super) fn keep(connect: impl FnOnce() -> io::Result<Channel>) -> io::Result<()> {
    let (watchdog, signs) = mpsc::channel();
    std::thread::Builder::new().name("watchdog".into()).spawn(move || {
        let mut patience = FIRST_TIMEOUT;
        loop {
            patience = match signs.recv_timeout(patience) {
                Ok(next) => next,
                Err(mpsc::RecvTimeoutError::Timeout) => std::process::exit(3),
                Err(mpsc::RecvTimeoutError::Disconnected) => return,
            };
        }
    })?;
    std::fs::create_dir_all(FOLDER)?;
    let channel = connect()?;
    let notices = Notices(Arc::new(Mutex::new(channel.commands)));
    let mut orders = BufReader::new(channel.reports);
    let mut keeper = Keeper {
        notices,
        watchdog,
        ip: Ipv4Addr::LOCALHOST.into(),
        node: None,
        shim: None,
        links: None,
        epoch_ns: 0,
        device_socket: None,
        sent: [0; 3],
    };
    loop {
        let order = protocol::read(&mut orders)?;
        let _ = keeper.watchdog.send(FIRST_TIMEOUT);
        keeper.handle(order)?;
        let _ = keeper.watchdog.send(IDLE_TIMEOUT);
    }
}

impl Keeper {
    fn handle(&mut self, order: KeeperRequest) -> io::Result<()> {
        match order {
            KeeperRequest::Time { asked_ns } => {
                let own_ns = tickline_timing::monotonic_ns();
                let exited =
                    self.node.as_ref().filter(|node| node.group.has_exited()).map(|node| node.incarnation);
                let shim_has_failed = self.shim.as_ref().is_some_and(Shim::has_failed);
                self.notices.send(&KeeperEvent::Time { asked_ns, own_ns, exited, shim_has_failed })?;
                [KeeperFile::History, KeeperFile::Log]
                    .into_iter()
                    .try_for_each(|kept| self.send_chunk(kept).map(drop))
            }
            KeeperRequest::Input { incarnation, bytes } => {
                let _ = self
                    .node
                    .as_ref()
                    .filter(|node| node.incarnation == incarnation)
                    .map(|node| node.input.send(bytes));
                Ok(())
            }
            order => {
                let answer = self.answer(order).map_err(|error| error.to_string());
                self.notices.send(&KeeperEvent::Reply(answer))
            }
        }
    }

    fn answer(&mut self, order: KeeperRequest) -> io::Result<KeeperReply> {
        let absent = || io::Error::other("nothing is running");
        match order {
            KeeperRequest::Time { .. } | KeeperRequest::Input { .. } | KeeperRequest::Nothing => {}
            KeeperRequest::Greet { host } => {
                let find = || {
                    (host.as_str(), 0)
                        .to_socket_addrs()?
                        .find(SocketAddr::is_ipv4)
                        .ok_or(io::ErrorKind::NotFound.into())
                };
                self.ip = overlay::once_the_network_forms(find)?.ip();
                return echo::serve(self.ip).map(KeeperReply::Address);
            }
            KeeperRequest::Probe(other) => {
                return echo::round_trip_ns(self.ip, other).map(KeeperReply::RoundTrip);
            }
            KeeperRequest::Launch { incarnation, command } => self.launch(incarnation, &command)?,
            KeeperRequest::SetPaused(paused) => {
                self.node.as_ref().ok_or_else(absent)?.group.set_paused(paused)?
            }
            KeeperRequest::Reap => {
                let exit = self.node.take().ok_or_else(absent)?.group.reap()?;
                while self.send_chunk(KeeperFile::Log)? {}
                return Ok(KeeperReply::Exit(exit));
            }
            KeeperRequest::OfferDevice { node, nodes } => handover::send(
                UnixStream::connect(protocol::shim_socket())?,
                Some(Device::join(node, nodes)?),
                "",
            )?,
            KeeperRequest::TakeDevice { node } => {
                let (Some(Shim::Router(router)), Some(socket)) = (&self.shim, &self.device_socket) else {
                    return Err(absent());
                };
                let (device, _) = handover::receive(socket.accept()?.0)?;
                router
                    .attach(node.into(), device.ok_or_else(|| io::Error::other("no network device came"))?)?;
            }
            KeeperRequest::StartShim { files, is_local, secrets } => {
                return self.start_shim(files, is_local, secrets).map(KeeperReply::StandIns);
            }
            KeeperRequest::SetLinkFaults { json } => {
                self.set_link_faults(&serde_json::from_str::<Vec<_>>(&json)?)?
            }
            KeeperRequest::Locate { node, address } => {
                let Some(Shim::Mesh(mesh)) = &self.shim else { return Err(absent()) };
                mesh.locate(node.into(), address);
            }
            KeeperRequest::Begin { epoch_ns } => {
                self.epoch_ns = epoch_ns;
                self.shim.iter().for_each(|shim| shim.begin(epoch_ns));
            }
            KeeperRequest::Resuming { node } => {
                let Some(Shim::Messages(shim)) = &self.shim else { return Err(absent()) };
                shim.handle_resume(node, tickline_timing::monotonic_ns().saturating_sub(self.epoch_ns));
            }
            KeeperRequest::StopShim => {
                return Ok(KeeperReply::Audit(Box::new(self.shim.take().ok_or_else(absent)?.stop()?)));
            }
            KeeperRequest::Collect => {
                self.node = None;
                for kept in KeeperFile::ALL {
                    while self.send_chunk(kept)? {}
                }
            }
        }
        Ok(KeeperReply::Done)
    }

    fn launch(&mut self, incarnation: u32, command: &[String]) -> io::Result<()> {
        let (program, arguments) = command.split_first().ok_or(io::ErrorKind::InvalidInput)?;
        // A restarted node cuts off any half-written end of its history, and that may already have been sent.
        self.sent[KeeperFile::History as usize] = 0;
        let log = OpenOptions::new().create(true).append(true).open(KeeperFile::Log.path())?;
        let (group, pipe, mut output) =
            ProcessGroup::spawn(Command::new(program).args(arguments).stdin(Stdio::piped()).stderr(log))?;
        let mut pipe = pipe.ok_or(io::ErrorKind::BrokenPipe)?;
        let notices = self.notices.clone();
        let (input, lines) = mpsc::channel::<Bytes>();
        std::thread::Builder::new().spawn(move || lines.iter().try_for_each(|line| pipe.write_all(&line)))?;
        std::thread::Builder::new().spawn(move || {
            let mut buffer = vec![0; 1 << 16];
            loop {
                let length = output.read(&mut buffer).unwrap_or(0);
                if notices
                    .send(&KeeperEvent::Output {
                        incarnation,
                        bytes: Bytes::copy_from_slice(&buffer[..length]),
                    })
                    .is_err()
                    || length == 0
                {
                    return;
                }
            }
        })?;
        self.node = Some(NodeProcess { incarnation, group, input });
        Ok(())
    }

    fn start_shim(
        &mut self,
        files: Vec<(PathBuf, String)>,
        is_local: Vec<bool>,
        secrets: Vec<[u8; 32]>,
    ) -> io::Result<Vec<SocketAddr>> {
        files.into_iter().try_for_each(|(name, text)| std::fs::write(Path::new(FOLDER).join(name), text))?;
        let plan =
            Plan::load(Path::new(FOLDER).join(tickline_plan::CONFIG_FILE), &[]).map_err(io::Error::other)?;
        let links = &*self.links.insert(ShimLinks { plan, is_local });
        let plan = &links.plan;
        let capture = plan.cluster.captures_packets.then(|| KeeperFile::Capture.path());
        let link = |from, to| {
            if links.is_modelled(from) {
                plan.network.link(from, to, Carries::Packets)
            } else {
                Link::new(0, 0, Vec::new())
            }
        };
        if plan.cluster.speaks_maelstrom() {
            let shim = MessageShim::new(plan, capture.as_deref())?;
            message_socket::serve(&protocol::shim_socket(), shim.clone(), secrets)?;
            self.shim = Some(Shim::Messages(shim));
            return Ok(Vec::new());
        } else if plan.cluster.networks_itself() {
            self.device_socket = Some(UnixListener::bind(protocol::shim_socket())?);
            self.shim = Some(Shim::Router(Router::start(plan.nodes.into(), link, capture.as_deref())?));
            return Ok(Vec::new());
        }
        let mut options = MeshOptions::default();
        options.ip = self.ip;
        options.capture = capture;
        let mesh = Mesh::start(plan.nodes.into(), link, &options)?;
        let stand_ins = mesh.stand_ins().to_vec();
        self.shim = Some(Shim::Mesh(mesh));
        Ok(stand_ins)
    }

    fn set_link_faults(&self, faults: &[AppliedFault]) -> io::Result<()> {
        let (Some(shim), Some(links)) = (&self.shim, &self.links) else {
            return Err(io::Error::other("no shim is running"));
        };
        let faults = links.plan.resolve_faults(faults).map_err(io::Error::other)?;
        let mut changes = links.plan.network.changes(&faults, shim.carries());
        changes.retain(|(link, _)| links.is_modelled(link / usize::from(links.plan.nodes)));
        shim.set_phases(changes);
        Ok(())
    }

    /// Says whether the file had anything new.
    fn send_chunk(&mut self, kept: KeeperFile) -> io::Result<bool> {
        let (offset, Ok(file)) = (self.sent[kept as usize], File::open(kept.path())) else {
            return Ok(false);
        };
        let mut bytes = vec![0; (file.metadata()?.len().saturating_sub(offset) as usize).min(CHUNK_BYTES)];
        let length = file.read_at(&mut bytes, offset)?;
        bytes.truncate(length);
        if length > 0 {
            self.notices.send(&KeeperEvent::File { kept, offset, bytes: bytes.into() })?;
            self.sent[kept as usize] += length as u64;
        }
        Ok(length > 0)
    }
}

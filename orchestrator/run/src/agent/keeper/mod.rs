//! The keeper, which is the first process of a container. It runs one node or one shim, as the orchestrator
//! requests.
//!
//! The keeper exits when its channel closes or times out, and the container then stops with all that is in
//! it.

mod events;
mod files;
mod node;
mod shim;
mod watchdog;

use std::fs;
use std::io::{self, BufReader};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use bytes::Bytes;
use tickline_netem::Device;
use tickline_timing::monotonic_ns;

use super::protocol::{
    self, IDLE_TIMEOUT, KEEPER_FOLDER, KeeperEvent, KeeperFile, KeeperReply, KeeperRequest, shim_socket,
};
use super::{echo, overlay};
use crate::channel::Channel;
use crate::group::Exit;
use crate::handover;
use events::EventSender;
use files::FileSender;
use node::NodeProcess;
use shim::ShimRunner;
use watchdog::Watchdog;

/// How long to wait for the first request, which comes only when every container has started.
const FIRST_REQUEST_TIMEOUT: Duration = Duration::from_secs(300);
/// How long the keeper may take to handle one request.
const HANDLING_TIMEOUT: Duration = Duration::from_secs(300);

/// Runs a keeper until there is an error. `connect` opens the channel to the orchestrator.
pub(super) fn run(connect: impl FnOnce() -> io::Result<Channel>) -> io::Result<()> {
    let watchdog = Watchdog::spawn(FIRST_REQUEST_TIMEOUT)?;
    fs::create_dir_all(KEEPER_FOLDER)?;
    let channel = connect()?;
    let events = EventSender::new(channel.writer);
    let mut requests = BufReader::new(channel.reader);
    let mut keeper = Keeper {
        events,
        watchdog,
        ip: Ipv4Addr::LOCALHOST.into(),
        node: None,
        shim: ShimRunner::default(),
        files: FileSender::default(),
    };
    loop {
        let request = protocol::read(&mut requests)?;
        keeper.watchdog.reset(HANDLING_TIMEOUT);
        keeper.handle(request)?;
        keeper.watchdog.reset(IDLE_TIMEOUT);
    }
}

struct Keeper {
    events: EventSender,
    watchdog: Watchdog,
    /// The container's address on the run's network. It is the loopback address until the keeper is greeted.
    ip: IpAddr,
    /// The node's process, from its launch until it is reaped.
    node: Option<NodeProcess>,
    shim: ShimRunner,
    files: FileSender,
}

impl Keeper {
    /// Carries out a request. If the request has a reply, an error is sent in that reply and does not end the
    /// keeper.
    fn handle(&mut self, request: KeeperRequest) -> io::Result<()> {
        let done = |()| KeeperReply::Done;
        let reply = match request {
            KeeperRequest::Heartbeat { requested_ns } => return self.send_heartbeat(requested_ns),
            KeeperRequest::Input { incarnation, bytes } => {
                self.write_input(incarnation, bytes);
                return Ok(());
            }
            KeeperRequest::Ping => Ok(KeeperReply::Done),
            KeeperRequest::Greet { host } => self.greet(&host).map(KeeperReply::EchoAddress),
            KeeperRequest::MeasureRoundTrip(server) => {
                echo::measure_round_trip_ns(self.ip, server).map(KeeperReply::RoundTripNs)
            }
            KeeperRequest::Launch { incarnation, command } => self.launch(incarnation, &command).map(done),
            KeeperRequest::SetPaused(paused) => self.set_paused(paused).map(done),
            KeeperRequest::Reap => self.reap().map(KeeperReply::Exit),
            KeeperRequest::OfferDevice { node, nodes } => offer_device(node, nodes).map(done),
            KeeperRequest::TakeDevice { node } => self.shim.take_device(node).map(done),
            KeeperRequest::StartShim(setup) => self.shim.start(setup, self.ip).map(KeeperReply::StandIns),
            KeeperRequest::SetLinkFaults { json } => self.shim.set_link_faults(&json).map(done),
            KeeperRequest::Locate { node, address } => self.shim.locate(node, address).map(done),
            KeeperRequest::Begin { epoch_ns } => {
                self.shim.begin(epoch_ns);
                Ok(KeeperReply::Done)
            }
            KeeperRequest::Resuming { node } => self.shim.handle_resume(node).map(done),
            KeeperRequest::StopShim => self.shim.stop().map(Box::new).map(KeeperReply::Audit),
            KeeperRequest::Collect => self.collect().map(done),
        };
        self.events.send(&KeeperEvent::Reply(reply.map_err(|error| error.to_string())))
    }

    /// Sends the keeper's clock and status, and then the next chunks of the history and the log.
    fn send_heartbeat(&mut self, requested_ns: u64) -> io::Result<()> {
        let keeper_ns = monotonic_ns();
        let exited_incarnation = match &self.node {
            Some(node) if node.has_exited() => Some(node.incarnation),
            Some(_) | None => None,
        };
        let shim_has_failed = self.shim.has_failed();
        self.events.send(&KeeperEvent::Heartbeat {
            requested_ns,
            keeper_ns,
            exited_incarnation,
            shim_has_failed,
        })?;
        self.files.send_chunk(KeeperFile::History, &self.events)?;
        self.files.send_chunk(KeeperFile::Log, &self.events)?;
        Ok(())
    }

    fn write_input(&self, incarnation: u32, bytes: Bytes) {
        if let Some(node) = &self.node
            && node.incarnation == incarnation
        {
            node.write_input(bytes);
        }
    }

    /// Finds the container's own IP address, and returns the address of a new echo server there.
    fn greet(&mut self, host: &str) -> io::Result<SocketAddr> {
        self.ip = overlay::retry_while_network_forms(|| resolve_ipv4(host))?;
        echo::serve(self.ip)
    }

    fn launch(&mut self, incarnation: u32, command: &[String]) -> io::Result<()> {
        let (program, arguments) = command.split_first().ok_or(io::ErrorKind::InvalidInput)?;
        // A restarted node cuts off any half-written end of its history, and that end may already have been
        // sent.
        self.files.rewind(KeeperFile::History);
        self.node = Some(NodeProcess::spawn(incarnation, program, arguments, self.events.clone())?);
        Ok(())
    }

    fn set_paused(&self, paused: bool) -> io::Result<()> {
        self.node.as_ref().ok_or_else(no_node)?.set_paused(paused)
    }

    /// Kills whatever is left of the node, and sends the rest of its log so that an error can quote it.
    fn reap(&mut self) -> io::Result<Exit> {
        let exit = self.node.take().ok_or_else(no_node)?.reap()?;
        self.files.send_rest(KeeperFile::Log, &self.events)?;
        Ok(exit)
    }

    /// Kills the node, and sends the rest of every file.
    fn collect(&mut self) -> io::Result<()> {
        self.node = None;
        for file in KeeperFile::ALL {
            self.files.send_rest(file, &self.events)?;
        }
        Ok(())
    }
}

fn no_node() -> io::Error {
    io::Error::other("nothing is running")
}

fn resolve_ipv4(host: &str) -> io::Result<IpAddr> {
    let mut addresses = (host, 0).to_socket_addrs()?;
    let address = addresses.find(SocketAddr::is_ipv4).ok_or(io::ErrorKind::NotFound)?;
    Ok(address.ip())
}

/// Gives this container a network device, and sends the device to the shim's socket.
fn offer_device(node: u16, nodes: u16) -> io::Result<()> {
    let socket = UnixStream::connect(shim_socket())?;
    let device = Device::join(node, nodes)?;
    handover::send(socket, Some(device), "")
}

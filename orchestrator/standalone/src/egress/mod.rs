//! The link model on the packets that a running host or container sends.
//!
//! ```text
//! program -> routing rule -> TUN device -> shim -> raw socket -> the usual route
//! ```
//!
//! The packets that come back take their usual way, so only the first of the two links is used.

mod container;
mod socket_table;

use std::collections::HashSet;
use std::io;
use std::net::IpAddr;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use container::RunningContainer;
use nix::sys::socket::{setsockopt, sockopt};
use rustix::io::Errno;
use socket_table::{TcpSocket, open_sockets};
use tickline_netem::{Connection, Phase, Resetter, Wire, WireEnd};

use crate::agent::protocol::{Diversion, Role, SHIM_MARK};
use crate::connections::lock;
use crate::emulator::{Emulator, Statistics};
use crate::error::{Error, cannot};
use crate::namespace::{Namespace, RawSender};
use crate::packet;
use crate::selector::Selector;
use crate::timeline::Timeline;

/// Packets wait in this buffer while a neighbour is looked up or the interface is busy.
const SEND_BUFFER_BYTES: usize = 16 << 20;
/// A connection that has not answered by then leaves by some other interface.
const RESET_TIMEOUT: Duration = Duration::from_secs(1);
const RESET_POLL_INTERVAL: Duration = Duration::from_millis(2);

/// Whose packets are impaired.
pub enum Sender {
    /// The container with this name or id, on all of its interfaces but loopback.
    Container(String),
    /// This host, on the interface with this name.
    Interface(String),
}

/// Impairs the chosen packets until it is stopped, or until this process ends in any way.
pub struct Egress {
    // The agent is dropped first, so that the routes are back before the shim stops.
    namespace: Namespace,
    wire: Wire,
    outlet: Arc<Outlet>,
    selector: Selector,
    container: Option<RunningContainer>,
}

/// Where packets go from the shim.
struct Outlet {
    /// A packet for one of the namespace's own addresses comes in by loopback, where no filter checks its source.
    sender: RawSender,
    resetter: Mutex<Resetter>,
}

impl Egress {
    /// `executable` is `tickline`, which is started again to change the routes and to put them back.
    pub fn start(
        executable: &Path,
        sender: &Sender,
        selector: Selector,
        timeline: &Timeline,
        seed: u64,
    ) -> Result<Self, Error> {
        let (container, interface) = match sender {
            Sender::Container(name) => (Some(RunningContainer::find(name)?), None),
            Sender::Interface(name) => (None, Some(name.clone())),
        };
        if selector.is_empty() && container.as_ref().is_none_or(|container| container.uses_host_network) {
            let subject = if container.is_some() { "a container on the host's own network" } else { "--dev" };
            return Err(Error::Input(format!(
                "{subject} needs a --dst or a --port, so that you do not cut off your own login by accident"
            )));
        }
        let pid = container.as_ref().map(|container| container.pid);
        let role = Role::Divert(Diversion { pid, interface, selector: selector.clone() });
        let namespace = Namespace::spawn(executable, &role)?;
        let device = namespace.device()?.device;
        let sender = marked_sender(&namespace).map_err(cannot("open a raw socket"))?;
        let outlet = Arc::new(Outlet { sender, resetter: Mutex::default() });
        let before = outlet.clone();
        let after = outlet.clone();
        let ends = [
            WireEnd {
                device: Some(device),
                accepts: Box::new(move |packet| before.admits(packet)),
                deliver: Box::new(|_| false),
            },
            WireEnd {
                device: None,
                accepts: Box::new(|_| false),
                deliver: Box::new(move |packet| after.send(packet)),
            },
        ];
        let wire = Wire::start(ends, timeline.links(seed)).map_err(cannot("start the shim"))?;
        Ok(Self { namespace, wire, outlet, selector, container })
    }

    /// Whether another tickline has a device in the same network.
    pub fn is_shared(&self) -> bool {
        let devices = self.namespace.proc_net("dev");
        devices.lines().filter(|line| line.trim_start().starts_with("tickline")).count() > 1
    }

    /// The open connections whose packets are chosen.
    fn connections(&self, port: Option<u16>) -> HashSet<TcpSocket> {
        let table = self.namespace.proc_net("tcp") + &self.namespace.proc_net("tcp6");
        let is_chosen = |TcpSocket { local, remote }: &TcpSocket| {
            let ports = [local.port(), remote.port()];
            let is_internal = remote.ip().is_loopback() || remote.ip() == local.ip();
            !is_internal
                && self.selector.matches(remote.ip(), ports)
                && port.is_none_or(|port| ports.contains(&port))
        };
        open_sockets(&table).filter(is_chosen).collect()
    }

    fn stopped_container(&self) -> Option<&RunningContainer> {
        self.container.as_ref().filter(|container| container.has_stopped())
    }
}

fn marked_sender(namespace: &Namespace) -> io::Result<RawSender> {
    let sender = namespace.raw_sender()?;
    for socket in sender.sockets() {
        setsockopt(socket, sockopt::Mark, &SHIM_MARK)?;
        setsockopt(socket, sockopt::Broadcast, &true)?;
        // Only the root of the whole machine may go past the kernel's limit.
        setsockopt(socket, sockopt::SndBufForce, &SEND_BUFFER_BYTES)
            .or_else(|_| setsockopt(socket, sockopt::SndBuf, &SEND_BUFFER_BYTES))?;
    }
    Ok(sender)
}

impl Outlet {
    /// Says whether a packet is to enter the link. One of a connection that is being reset is answered instead.
    fn admits(&self, packet: &[u8]) -> bool {
        let Some(to) = packet::destination(packet) else { return false };
        // No rule sends these here. They are the kernel's own, about the new device.
        if to.is_ipv6() && to.is_multicast() {
            return false;
        }
        let Some(mut resets) = lock(&self.resetter).observe(packet) else { return true };
        // The other end is reset first, so that both are once the socket here is seen to be gone.
        resets.sort_by_key(|reset| reset.to != to);
        for reset in resets {
            let _ = self.sender.send(&reset.packet, reset.to);
        }
        false
    }

    fn send(&self, packet: &[u8]) -> bool {
        let Some(to) = packet::destination(packet) else { return false };
        // A packet that a firewall or a missing route stops would have been stopped without tickline too.
        let is_own_fault =
            |error| [Errno::AGAIN, Errno::NOBUFS, Errno::NOMEM, Errno::MSGSIZE].contains(&error);
        !self.sender.send(packet, to).is_err_and(is_own_fault)
    }

    /// Makes each of these sockets send a packet, which [`admits`](Self::admits) then answers with resets.
    fn start_resets(&self, sockets: &HashSet<TcpSocket>) {
        let connections: HashSet<_> =
            sockets.iter().map(|socket| Connection::new(socket.local, socket.remote)).collect();
        let own_addresses: HashSet<IpAddr> = sockets.iter().map(|socket| socket.local.ip()).collect();
        let mut resetter = lock(&self.resetter);
        for connection in &connections {
            resetter.add(*connection);
        }
        let resets = resetter.reset(|connection| connections.contains(&connection));
        drop(resetter);
        for probe in resets.injections.iter().filter(|probe| own_addresses.contains(&probe.to)) {
            let _ = self.sender.send(&probe.packet, probe.to);
        }
    }
}

impl Emulator for Egress {
    fn warning(&self, timeline: &Timeline) -> Option<&'static str> {
        timeline.has_own_way_back().then_some(
            "what is asked for the way back has no effect, because only the packets that are sent can be impaired",
        )
    }

    fn begin(&self, epoch_ns: u64) {
        self.wire.begin(epoch_ns);
    }

    fn set_phases(&self, changes: Vec<(usize, Vec<Phase>)>) {
        self.wire.set_phases(changes);
    }

    fn reset(&self, port: Option<u16>) -> Result<usize, Error> {
        let chosen = self.connections(port);
        let began = Instant::now();
        let mut left = chosen.clone();
        while !left.is_empty() && began.elapsed() < RESET_TIMEOUT {
            // Linux answers at most two probes a second on one connection, so a probe may have to be repeated.
            self.outlet.start_resets(&left);
            std::thread::sleep(RESET_POLL_INTERVAL);
            left = &left & &self.connections(port);
        }
        Ok(chosen.len() - left.len())
    }

    fn has_failed(&self) -> bool {
        self.wire.has_failed() || self.stopped_container().is_some()
    }

    fn stop(self: Box<Self>) -> Result<Statistics, Error> {
        if let Some(RunningContainer { name, .. }) = self.stopped_container() {
            return Err(Error::Host(format!(
                "the container {name} has stopped; if it starts again, its new network is not impaired"
            )));
        }
        drop(self.namespace);
        Ok(Statistics { audit: self.wire.stop().map_err(cannot("relay packets"))?, ..Statistics::default() })
    }
}

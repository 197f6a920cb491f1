//! What tickline asks of an agent.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddrV4};
use std::os::fd::OwnedFd;
use std::path::PathBuf;

use rustix::net::{AddressFamily, SocketFlags, SocketType, ipproto, socket_with};
use serde::{Deserialize, Serialize};

use crate::selector::Selector;

/// The addresses of the near end. They exist only inside its namespace, so they can be the same every time.
pub(crate) const NEAR_IPV4: Ipv4Addr = Ipv4Addr::new(10, 213, 255, 1);
pub(crate) const NEAR_IPV6: Ipv6Addr = Ipv6Addr::new(0xfd74, 0x6963, 0x6b6c, 0xffff, 0, 0, 0, 1);
/// A packet with this bit in its mark has been through the shim, and takes the host's own routes.
pub(crate) const SHIM_MARK: u32 = 1 << 27;

/// Every agent first replies with its device. All but `Command` then open a socket for each [`SocketKind`].
#[derive(Serialize, Deserialize)]
pub(crate) enum Role {
    /// As `Near`, and then it becomes the user's command. Its standard input is the user's, so it calls `socket`.
    Command { socket: PathBuf, forwards: Vec<SocketAddrV4> },
    /// A new namespace, from which every packet leaves by the device.
    Near,
    /// A new namespace, which has every address but the near end's.
    Far,
    /// Routes some packets of an existing namespace to the device.
    Divert(Diversion),
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Diversion {
    /// A process in the namespace. With none, the namespace is tickline's own.
    pub(crate) pid: Option<u32>,
    /// The interface whose packets are meant. With none, all are but loopback.
    pub(crate) interface: Option<String>,
    pub(crate) selector: Selector,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Transport {
    Tcp,
    Udp,
    /// Whole IP packets, which can only be sent.
    Raw,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct SocketKind {
    pub(crate) transport: Transport,
    pub(crate) is_ipv6: bool,
}

impl SocketKind {
    /// Opens a socket that does not block, in this process's namespace.
    pub(crate) fn open(self) -> io::Result<OwnedFd> {
        let family = if self.is_ipv6 { AddressFamily::INET6 } else { AddressFamily::INET };
        let (kind, protocol) = match self.transport {
            Transport::Tcp => (SocketType::STREAM, None),
            Transport::Udp => (SocketType::DGRAM, None),
            Transport::Raw => (SocketType::RAW, Some(ipproto::RAW)),
        };
        Ok(socket_with(family, kind, SocketFlags::CLOEXEC | SocketFlags::NONBLOCK, protocol)?)
    }
}

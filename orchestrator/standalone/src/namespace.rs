//! tickline's handle on an agent and its namespace.

use std::fs::{self, File};
use std::io::{self, Write};
use std::net::{IpAddr, Shutdown, SocketAddr};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::{Mutex, PoisonError};

use rustix::io::Errno;
use rustix::net::{SendFlags, sendto};
use tickline_netem::Device;

use crate::agent::protocol::{Role, SocketKind, Transport};
use crate::descriptors;
use crate::error::{Error, cannot};

/// The command that starts an agent, from the `tickline` executable.
pub(crate) fn agent_command(executable: &Path, role: &Role) -> Result<Command, Error> {
    let mut command = Command::new(executable);
    command.arg(crate::agent::SUBCOMMAND).arg(serde_json::to_string(role).map_err(cannot("start an agent"))?);
    Ok(command)
}

/// An agent's TUN device.
pub(crate) struct AgentDevice {
    /// The shim reads the packets that the namespace sends from this.
    pub(crate) device: Device,
    pub(crate) input: DeviceInput,
    /// The sockets that keep the forwarded ports taken in the namespace, while they are open.
    pub(crate) reserved_ports: Vec<OwnedFd>,
}

/// Gives packets to a namespace, as if they had arrived on its device.
pub(crate) struct DeviceInput(File);

impl DeviceInput {
    pub(crate) fn write(&self, packet: &[u8]) -> bool {
        (&self.0).write(packet).is_ok()
    }
}

/// Waits for an agent's first message.
pub(crate) fn receive_device(channel: &UnixStream) -> Result<AgentDevice, Error> {
    let failed = || cannot::<io::Error>("set up a network namespace");
    let (result, mut received) = descriptors::receive::<Result<(), Error>>(channel).map_err(failed())?;
    result?;
    let reserved_ports = received.split_off(received.len().min(2));
    let pair: [OwnedFd; 2] =
        received.try_into().map_err(|_| failed()(io::Error::other("too many files are open")))?;
    let input = DeviceInput(pair[0].try_clone().map_err(failed())?.into());
    Ok(AgentDevice { device: Device::from_descriptors(pair), input, reserved_ports })
}

/// An agent that opens sockets in its namespace. Dropping it ends the agent, which first undoes what it has changed.
pub(crate) struct Namespace {
    agent: Child,
    channel: Mutex<UnixStream>,
}

impl Namespace {
    /// Starts the agent, and does not wait for it. Call [`device`](Self::device) next.
    pub(crate) fn spawn(executable: &Path, role: &Role) -> Result<Self, Error> {
        let (channel, theirs) = UnixStream::pair().map_err(cannot("start an agent"))?;
        let mut command = agent_command(executable, role)?;
        // In a group of its own, the agent does not get the terminal's Ctrl-C.
        command.stdin(OwnedFd::from(theirs)).stdout(Stdio::null()).stderr(Stdio::null()).process_group(0);
        Ok(Self { agent: command.spawn().map_err(cannot("start an agent"))?, channel: Mutex::new(channel) })
    }

    pub(crate) fn device(&self) -> Result<AgentDevice, Error> {
        receive_device(&self.channel.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Opens a socket that does not block.
    pub(crate) fn socket(&self, transport: Transport, is_ipv6: bool) -> io::Result<OwnedFd> {
        let channel = self.channel.lock().unwrap_or_else(PoisonError::into_inner);
        descriptors::send(&*channel, &SocketKind { transport, is_ipv6 }, &[])?;
        let (result, mut received) = descriptors::receive::<Result<(), Error>>(&*channel)?;
        result.map_err(io::Error::other)?;
        received.pop().ok_or_else(|| Errno::MFILE.into())
    }

    pub(crate) fn raw_sender(&self) -> io::Result<RawSender> {
        Ok(RawSender {
            ipv4: self.socket(Transport::Raw, false)?,
            ipv6: self.socket(Transport::Raw, true).ok(),
        })
    }

    /// The text of a file under the namespace's `/proc/net`, or nothing if the kernel has no such file.
    pub(crate) fn proc_net(&self, name: &str) -> String {
        fs::read_to_string(format!("/proc/{}/net/{name}", self.agent.id())).unwrap_or_default()
    }

    /// The number of TCP segments that the namespace's kernel has sent again.
    pub(crate) fn retransmissions(&self) -> Option<u64> {
        let counters = self.proc_net("snmp");
        let mut rows = counters.lines().filter(|line| line.starts_with("Tcp:")).map(str::split_whitespace);
        let (_, value) = rows.next()?.zip(rows.next()?).find(|(name, _)| *name == "RetransSegs")?;
        value.parse().ok()
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        let _ = self.channel.get_mut().unwrap_or_else(PoisonError::into_inner).shutdown(Shutdown::Both);
        let _ = self.agent.wait();
    }
}

/// Sends whole IP packets from a namespace, by its routes.
pub(crate) struct RawSender {
    ipv4: OwnedFd,
    /// Absent on a host that has no IPv6.
    ipv6: Option<OwnedFd>,
}

impl RawSender {
    pub(crate) fn sockets(&self) -> impl Iterator<Item = &OwnedFd> {
        [&self.ipv4].into_iter().chain(&self.ipv6)
    }

    pub(crate) fn send(&self, packet: &[u8], to: IpAddr) -> Result<(), Errno> {
        let socket = if to.is_ipv4() { Some(&self.ipv4) } else { self.ipv6.as_ref() };
        sendto(socket.ok_or(Errno::AFNOSUPPORT)?, packet, SendFlags::empty(), &SocketAddr::new(to, 0))
            .map(|_| ())
    }
}

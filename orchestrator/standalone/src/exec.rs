//! Runs one command behind the link model.

use std::ffi::OsString;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::os::fd::AsFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::process::{Child, ExitStatus};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::Pid;

use crate::agent::protocol::Role;
use crate::control::CONTROL_VARIABLE;
use crate::descriptors;
use crate::emulator::Statistics;
use crate::error::{Error, cannot};
use crate::gateway::Gateway;
use crate::namespace::{Namespace, agent_command, receive_device};
use crate::session::Session;
use crate::timeline::Timeline;

/// These are passed on to the command. The signals of job control stop both processes by themselves.
const FORWARDED_SIGNALS: [Signal; 8] = [
    Signal::SIGHUP,
    Signal::SIGINT,
    Signal::SIGQUIT,
    Signal::SIGTERM,
    Signal::SIGUSR1,
    Signal::SIGUSR2,
    Signal::SIGALRM,
    Signal::SIGWINCH,
];
/// Each takes a descriptor in one message.
const MAX_FORWARDS: usize = 200;
const MAX_NAME_SERVERS: usize = 16;
const DNS_PORT: u16 = 53;
/// A failure of the shim is noticed this soon.
const POLL_INTERVAL: Duration = Duration::from_millis(100);
const FLUSH_POLL_INTERVAL: Duration = Duration::from_millis(2);
/// What a command has sent gets this long to arrive after its exit, and ten round trips.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(10);

/// A command that is about to run.
pub struct Exec {
    /// The `tickline` executable, which is started again to make the two namespaces.
    pub executable: PathBuf,
    /// The program and its arguments.
    pub command: Vec<OsString>,
    /// The ports of the host's `localhost` that the command can reach, over the link.
    pub forwards: Vec<u16>,
    /// Where the control socket is made, if not in a temporary folder.
    pub control: Option<PathBuf>,
    /// What happens to the link, from the start of the command.
    pub timeline: Timeline,
    /// The seed of the link's decisions.
    pub seed: u64,
}

/// How a command ended.
pub struct ExecOutcome {
    /// Its exit status. That is 126 if it could not be run, and 127 if it was not found.
    pub status: ExitStatus,
    /// What the link did.
    pub statistics: Statistics,
    /// Whether a connection was still open at the end, and had to be reset.
    pub was_cut_short: bool,
    /// How long after the end of the command its timeline would next have changed anything.
    pub missed_change: Option<Duration>,
}

/// Kills the command if tickline fails, because it would go on with no network.
struct RunningCommand(Child);

impl Drop for RunningCommand {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Exec {
    /// Runs the command to its end. Call it before this process has any other thread, because it blocks signals.
    pub fn run(self) -> Result<ExecOutcome, Error> {
        if self.forwards.len() > MAX_FORWARDS {
            return Err(Error::Input(format!("--forward takes at most {MAX_FORWARDS} ports")));
        }
        let folder = tempfile::Builder::new()
            .prefix("tickline-")
            .tempdir()
            .map_err(cannot("make a temporary folder"))?;
        let socket = folder.path().join("agent");
        let control = self.control.clone().unwrap_or_else(|| folder.path().join("control"));
        // The command may change its folder.
        let control = std::path::absolute(control).map_err(cannot("find the control socket"))?;
        let listener =
            UnixListener::bind(&socket).map_err(cannot(format!("listen at {}", socket.display())))?;

        // The command inherits the signal mask and the file limit, so it is started before they are changed.
        let mut agent =
            agent_command(&self.executable, &Role::Command { socket, forwards: self.forwarded_addresses() })?;
        agent.args(&self.command).env(CONTROL_VARIABLE, &control);
        let mut command = RunningCommand(agent.spawn().map_err(cannot("start the command"))?);
        let signals = catch_signals().map_err(cannot("catch signals"))?;
        let far = Namespace::spawn(&self.executable, &Role::Far)?;
        if let Ok((_, hard_limit)) = getrlimit(Resource::RLIMIT_NOFILE) {
            let _ = setrlimit(Resource::RLIMIT_NOFILE, hard_limit, hard_limit);
        }

        let channel = accept_agent(&listener, &mut command.0)?;
        let mut near = receive_device(&channel)?;
        let _reserved_ports = std::mem::take(&mut near.reserved_ports);
        let gateway = Gateway::start(near, far, None, &self.timeline, self.seed)?;
        let mut session = Session::start(Box::new(gateway), self.timeline, Some(&control))?;
        descriptors::send(&channel, &(), &[]).map_err(cannot("start the command"))?;

        let status = supervise(&mut command.0, &mut session, &signals)?;
        let missed_change = session.next_change();
        let was_cut_short = status.is_some() && !flush(&mut session, &signals)?;
        let statistics = session.stop()?;
        let status = status.ok_or_else(|| Error::Host("the shim stopped".into()))?;
        Ok(ExecOutcome { status, statistics, was_cut_short, missed_change })
    }

    /// The addresses of loopback that lead to the host: the user's ports, and any name server there.
    fn forwarded_addresses(&self) -> Vec<SocketAddrV4> {
        let ports = self.forwards.iter().map(|port| SocketAddrV4::new(Ipv4Addr::LOCALHOST, *port));
        let resolver = std::fs::read(Path::new("/etc/resolv.conf")).unwrap_or_default();
        let name_servers = local_name_servers(&String::from_utf8_lossy(&resolver));
        let mut addresses: Vec<_> =
            ports.chain(name_servers.into_iter().map(|ip| SocketAddrV4::new(ip, DNS_PORT))).collect();
        addresses.sort_unstable();
        addresses.dedup();
        addresses
    }
}

/// The name servers on loopback that a `resolv.conf` lists, such as those of systemd-resolved and Docker.
fn local_name_servers(resolv_conf: &str) -> Vec<Ipv4Addr> {
    let lines = resolv_conf.lines();
    let mut listed: Vec<_> =
        lines.filter_map(|line| line.strip_prefix("nameserver")?.split_whitespace().next()).collect();
    // The C library takes both no address and 0.0.0.0 to mean this host.
    if listed.is_empty() || listed.contains(&"0.0.0.0") {
        listed.push("127.0.0.1");
    }
    listed
        .iter()
        .filter_map(|address| address.parse().ok())
        .filter(Ipv4Addr::is_loopback)
        .take(MAX_NAME_SERVERS)
        .collect()
}

fn catch_signals() -> nix::Result<SignalFd> {
    let signals: SigSet = FORWARDED_SIGNALS.into_iter().chain([Signal::SIGCHLD]).collect();
    signals.thread_block()?;
    SignalFd::with_flags(&signals, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)
}

fn accept_agent(listener: &UnixListener, agent: &mut Child) -> Result<UnixStream, Error> {
    while poll(&mut [PollFd::new(listener.as_fd(), PollFlags::POLLIN)], 100u8) != Ok(1) {
        if let Some(status) = agent.try_wait().map_err(cannot("wait for the command"))? {
            return Err(Error::Host(format!(
                "the process that sets up the command's network ended with {status}"
            )));
        }
    }
    let (channel, _) = listener.accept().map_err(cannot("start the command"))?;
    Ok(channel)
}

/// Passes on signals until the command exits. Gives nothing if the shim fails first.
fn supervise(
    command: &mut Child,
    session: &mut Session,
    signals: &SignalFd,
) -> Result<Option<ExitStatus>, Error> {
    while !session.has_failed() {
        while let Ok(Some(info)) = signals.read_signal() {
            // The terminal signals the whole process group, so the command has had its own copy of those.
            let is_from_outside = info.ssi_code != nix::libc::SI_KERNEL && info.ssi_pid != command.id();
            if let Ok(signal) = Signal::try_from(info.ssi_signo as i32)
                && signal != Signal::SIGCHLD
                && is_from_outside
            {
                let _ = kill(Pid::from_raw(command.id() as i32), signal);
            }
        }
        if let Some(status) = command.try_wait().map_err(cannot("wait for the command"))? {
            return Ok(Some(status));
        }
        session.turn(POLL_INTERVAL, Some(signals.as_fd()))?;
    }
    Ok(None)
}

/// Lets what the command has sent arrive, as a kernel does after a process exits. Returns false if it gave up.
fn flush(session: &mut Session, signals: &SignalFd) -> Result<bool, Error> {
    let began = Instant::now();
    // A packet is not counted for a moment while it passes from one thread to the next, so one look is not enough.
    let mut idle_turns = 0;
    while idle_turns < 3 {
        session.turn(FLUSH_POLL_INTERVAL, None)?;
        if !session.is_sending() {
            idle_turns += 1;
            continue;
        }
        idle_turns = 0;
        let [out, back] = session.conditions();
        let timeout = FLUSH_TIMEOUT + (out.most_delay() + back.most_delay()) * 10;
        let is_interrupted =
            matches!(signals.read_signal(), Ok(Some(info)) if info.ssi_signo != Signal::SIGCHLD as u32);
        if out.cut || back.cut || is_interrupted || began.elapsed() > timeout {
            return Ok(false);
        }
    }
    Ok(true)
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_name_servers_on_loopback_need_forwarding() {
        let text = "# nameserver 127.0.0.9\nnameserver 127.0.0.53 # stub\nnameserver 192.0.2.1\nnameserver ::1\noptions edns0";
        assert_eq!(super::local_name_servers(text), [std::net::Ipv4Addr::new(127, 0, 0, 53)]);
        assert_eq!(super::local_name_servers("search lan"), [std::net::Ipv4Addr::LOCALHOST]);
    }
}

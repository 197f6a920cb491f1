//! `netem` puts the link model in front of one server, or on what a running container or host sends.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::{ArgGroup, Args, value_parser};
use tickline_netem::units::parse_time;
use tickline_standalone::{
    Cidr, Egress, Emulator, Error, Selector, Sender, Session, StreamRelay, TcpRelay, Timeline, UdpRelay,
};

use super::arguments::NetworkArguments;
use super::statistics::{self, Traffic};
use crate::commands::process::{own_executable, raise_file_limit};
use crate::exit::{Failure, Status};
use crate::signals::Interrupt;
use crate::terminal;

/// The command checks this often whether a signal has arrived or the shim has failed.
const POLL_INTERVAL: Duration = Duration::from_millis(50);
const RELAY_OPTIONS: [&str; 5] = ["to", "tcp", "stream", "idle", "return_profile"];

#[derive(Args)]
#[command(group(ArgGroup::new("network").required(true).multiple(true)), group(ArgGroup::new("subject").required(true)))]
pub(crate) struct NetemArguments {
    /// Listen for clients at this address; port 0 picks a free port
    #[arg(long, value_name = "ADDR", value_parser = parse_address, group = "subject", requires = "to")]
    listen: Option<SocketAddr>,
    /// Relay to the server at this address
    #[arg(long, value_name = "ADDR", value_parser = parse_address)]
    to: Option<SocketAddr>,
    /// Relay TCP connections, and not UDP datagrams
    #[arg(long)]
    tcp: bool,
    /// With --tcp, use no namespaces, and apply only delay, jitter and rate to the stream of bytes
    #[arg(long, requires = "tcp")]
    stream: bool,
    /// Impair what this running container sends
    #[arg(long, value_name = "NAME", group = "subject", conflicts_with_all = RELAY_OPTIONS)]
    container: Option<String>,
    /// Impair what this host sends on this interface; it needs a --dst or a --port
    #[arg(long, value_name = "INTERFACE", group = "subject", conflicts_with_all = RELAY_OPTIONS)]
    dev: Option<String>,
    /// Impair only the packets for this address or network; you can repeat it
    #[arg(long, value_name = "CIDR", value_delimiter = ',', conflicts_with = "listen")]
    dst: Vec<Cidr>,
    /// Impair only the TCP and UDP packets from or to this port; you can repeat it
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = value_parser!(u16).range(1..65535), conflicts_with = "listen")]
    port: Vec<u16>,
    #[command(flatten)]
    network: NetworkArguments,
    /// Use this seed, which decides what happens to the n-th packet in each direction [default: random]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Stop after this long [default: at Ctrl-C]
    #[arg(long = "for", value_name = "TIME", value_parser = parse_time)]
    lasts: Option<Duration>,
    /// Take changes from `tickline set` on a socket at this path
    #[arg(long, value_name = "PATH")]
    control: Option<PathBuf>,
    /// Forget a UDP client, and free its port, once it has been silent for this long
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = parse_time, conflicts_with = "tcp")]
    idle: Duration,
    /// Print the closing statistics as one line of JSON
    #[arg(long)]
    json: bool,
}

/// An emulator that has just been started.
struct Started {
    emulator: Box<dyn Emulator>,
    traffic: Traffic,
    /// Scripts wait for this line of output.
    first_line: String,
    /// What it does, for a person.
    activity: String,
}

/// Resolves `HOST:PORT`, and prefers an IPv4 address if the host has several.
fn parse_address(text: &str) -> Result<SocketAddr, String> {
    let found: Vec<_> = text
        .trim()
        .to_socket_addrs()
        .map_err(|error| format!("{error}; write HOST:PORT, as in 127.0.0.1:4433"))?
        .collect();
    found.into_iter().min_by_key(SocketAddr::is_ipv6).ok_or_else(|| "the name has no address".into())
}

pub(crate) fn netem(arguments: &NetemArguments) -> Result<Status, Failure> {
    let (timeline, seed) = arguments.network.read(arguments.seed)?;
    let interrupt = Interrupt::catch()?;
    raise_file_limit();
    let Started { emulator, traffic, first_line, activity } = match arguments.listen.zip(arguments.to) {
        Some((listen, server)) => start_relay(arguments, listen, server, &timeline, seed)?,
        None => start_egress(arguments, &timeline, seed)?,
    };
    emulator.warning(&timeline).into_iter().for_each(terminal::warning);
    let mut session = Session::start(emulator, timeline, arguments.control.as_deref())?;
    let began = Instant::now();
    terminal::print(&format!("{first_line}\n"))?;
    terminal::note(&format!("{activity} with seed {seed}; Ctrl-C stops it and prints the statistics"));
    while interrupt.status().is_none() && !session.has_failed() {
        let left = arguments.lasts.map_or(POLL_INTERVAL, |lasts| lasts.saturating_sub(began.elapsed()));
        if left.is_zero() {
            break;
        }
        session.turn(left.min(POLL_INTERVAL), None)?;
    }
    let statistics = session.stop()?;
    let void = statistics::warn_of_shim(&statistics.audit).inspect(|why| terminal::warning(why));
    if traffic == Traffic::Egress && statistics.audit.total().packets == 0 {
        terminal::warning("no packet was impaired, because none of the chosen ones was sent");
    }
    let status =
        interrupt.status().unwrap_or(if void.is_some() { Status::Inconclusive } else { Status::Passed });
    let text = if arguments.json {
        statistics::as_json(&statistics, traffic, seed)
    } else {
        statistics::as_text(&statistics, traffic)
    };
    terminal::print_before_exit(&text, status)
}

fn start_relay(
    arguments: &NetemArguments,
    listen: SocketAddr,
    server: SocketAddr,
    timeline: &Timeline,
    seed: u64,
) -> Result<Started, Failure> {
    if server.port() == 0 || server.ip().is_unspecified() || arguments.idle.is_zero() {
        return Err(Failure::bad_input(
            "--to needs the server's own address and port, and --idle a time above zero",
        ));
    }
    let started = |address: SocketAddr, emulator, traffic| Started {
        emulator,
        traffic,
        first_line: format!("listening on {address}"),
        activity: format!("relaying to {server}"),
    };
    if !arguments.tcp {
        let relay = UdpRelay::start(listen, server, timeline, seed, arguments.idle)?;
        return Ok(started(relay.address(), Box::new(relay), Traffic::Udp));
    }
    if !arguments.stream {
        match TcpRelay::start(&own_executable()?, listen, server, timeline, seed) {
            Ok(relay) => return Ok(started(relay.address(), Box::new(relay), Traffic::Tcp)),
            Err(Error::NoNamespace(why)) => {
                terminal::note(&format!(
                    "relaying the stream of bytes, and not packets, because tickline {why}"
                ));
            }
            Err(error) => return Err(error.into()),
        }
    }
    let relay = StreamRelay::start(listen, server, timeline, seed)?;
    Ok(started(relay.address(), Box::new(relay), Traffic::Tcp))
}

fn start_egress(arguments: &NetemArguments, timeline: &Timeline, seed: u64) -> Result<Started, Failure> {
    let name = arguments.container.clone().or(arguments.dev.clone()).unwrap_or_default();
    let first_line = format!("impairing {}", terminal::escape_control_characters(&name));
    let sender =
        if arguments.container.is_some() { Sender::Container(name) } else { Sender::Interface(name) };
    let selector = Selector { destinations: arguments.dst.clone(), ports: arguments.port.clone() };
    let egress = Egress::start(&own_executable()?, &sender, selector, timeline, seed)?;
    if egress.is_shared() {
        terminal::warning(
            "another tickline impairs this network, and a packet that both choose gets only the earlier one's conditions",
        );
    }
    let activity = "impairing the packets that it sends, and not those that it receives,".into();
    Ok(Started { emulator: Box::new(egress), traffic: Traffic::Egress, first_line, activity })
}

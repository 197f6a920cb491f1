//! `netem` runs the shim alone, in front of one server.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::time::Duration;

use clap::{ArgGroup, Args};
use tickline_netem::units::parse_time;
use tickline_netem::{Audit, Conditions, Health, Proxy, tc};

use super::process::raise_file_limit;
use crate::exit::{Failure, Status};
use crate::signals::Interrupt;
use crate::terminal::{self, figures};

/// The command checks this often whether a signal has arrived or the shim has failed.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Args)]
#[command(group(ArgGroup::new("conditions").required(true).multiple(true)))]
pub(crate) struct NetemArguments {
    /// Listen for clients at this address; port 0 picks a free port
    #[arg(long, value_name = "ADDR", value_parser = parse_address)]
    listen: SocketAddr,
    /// Relay packets to the server at this address
    #[arg(long, value_name = "ADDR", value_parser = parse_address)]
    to: SocketAddr,
    /// Apply this built-in profile, or the profile file at this path, in each direction
    #[arg(long, value_name = "NAME", group = "conditions")]
    profile: Option<String>,
    /// Apply this `tc netem` command, or just its options, in each direction and on top of any profile
    #[arg(long, value_name = "LINE", group = "conditions")]
    tc: Option<String>,
    /// Apply this profile instead to the packets that the server sends back
    #[arg(long, value_name = "NAME")]
    return_profile: Option<String>,
    /// Use this seed, which decides what happens to the n-th packet in each direction [default: random]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Forget a client, and free its port, once it has been silent for this long
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = parse_time)]
    idle: Duration,
    /// Print the closing statistics as one line of JSON
    #[arg(long)]
    json: bool,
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

fn conditions(profile: Option<&str>, line: Option<&str>) -> Result<Conditions, Failure> {
    let (mut conditions, mut remarks) = match profile {
        Some(profile) => tickline_orchestrator::load_profile(profile)?,
        None => (Conditions::default(), Vec::new()),
    };
    if let Some(line) = line {
        let tc_remarks = tc::apply(line, &mut conditions).map_err(Failure::bad_input)?;
        remarks.extend(tc_remarks.into_iter().map(String::from));
    }
    conditions.validate().map_err(|(_, why)| Failure::bad_input(why))?;
    for remark in &remarks {
        terminal::note(remark);
    }
    Ok(conditions)
}

pub(crate) fn relay(arguments: &NetemArguments) -> Result<Status, Failure> {
    let NetemArguments { listen, to, idle, .. } = *arguments;
    let forward = conditions(arguments.profile.as_deref(), arguments.tc.as_deref())?;
    let back = match &arguments.return_profile {
        Some(profile) => conditions(Some(profile), None)?,
        None => forward.clone(),
    };
    if to.port() == 0 || to.ip().is_unspecified() || idle.is_zero() {
        return Err(Failure::bad_input(
            "--to needs the server's own address and port, and --idle a time above zero",
        ));
    }
    let seed = arguments.seed.unwrap_or_else(random_seed);
    let interrupt = Interrupt::catch()?;
    raise_file_limit();
    let proxy = Proxy::start(listen, to, [forward, back], seed, idle)
        .map_err(|error| listen_failure(listen, &error))?;
    terminal::print(&format!("listening on {}\n", proxy.address()))?;
    terminal::note(&format!("relaying to {to} with seed {seed}; Ctrl-C stops it and prints the statistics"));
    while interrupt.status().is_none() && !proxy.has_failed() {
        std::thread::sleep(POLL_INTERVAL);
    }
    let audit = proxy.stop().map_err(|error| Failure::host(format_args!("the shim failed: {error}")))?;
    match audit.health() {
        Health::Strained(why) | Health::Void(why) => terminal::warning(&why),
        Health::Good => {}
    }
    let status = interrupt.status().unwrap_or(Status::Inconclusive);
    let statistics = if arguments.json { as_json(&audit, seed) } else { as_text(&audit) };
    terminal::print_before_exit(&statistics, status)
}

fn random_seed() -> u64 {
    getrandom::u32().unwrap_or_else(|_| std::process::id()).into()
}

fn listen_failure(address: SocketAddr, error: &io::Error) -> Failure {
    let message = format!("cannot listen on {address}: {error}");
    if error.kind() == io::ErrorKind::InvalidInput {
        Failure::bad_input(message)
    } else {
        Failure::host(message)
    }
}

fn as_text(audit: &Audit) -> String {
    let mut text = String::new();
    for (name, link) in ["to server", "to clients"].iter().zip(&audit.links) {
        text += &format!("{name:<12}{}\n", figures::traffic(&link.iter().sum(), "packets"));
    }
    text += &format!(
        "{:<12}{}, of which {} expired; {} stray packets\n",
        "clients", audit.clients, audit.expired_clients, audit.strays
    );
    let dropped = audit.total().shim_dropped + audit.socket_overflow;
    text += &format!("{:<12}{}\n", "shim", figures::shim(audit.lateness_ns, dropped));
    text
}

fn as_json(audit: &Audit, seed: u64) -> String {
    let link = |index: usize| audit.links.get(index).and_then(|phases| phases.first());
    let statistics = serde_json::json!({
        "format": 1,
        "seed": seed,
        "to_server": link(0),
        "to_clients": link(1),
        "lateness_ns": audit.lateness_ns,
        "socket_overflow": audit.socket_overflow,
        "strays": audit.strays,
        "clients": audit.clients,
        "expired_clients": audit.expired_clients,
    });
    format!("{statistics}\n")
}

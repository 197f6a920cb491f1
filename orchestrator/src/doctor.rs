//! What works on this host, and the fix for what does not.

use std::path::Path;
use std::time::{Duration, Instant};

use nix::sys::resource::{Resource, getrlimit};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use tickline_history::Span;

use crate::Error;
use tickline_judge::percentiles;
use tickline_plan::BackendKind;
use tickline_run::{Executables, Host};

const MIN_BUFFER_BYTES: u64 = 4 << 20;
/// Enough for the largest cluster.
const MIN_FILES: u64 = 4096;
const MAX_LATENESS_NS: u64 = 1_000_000;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding {
    pub subject: String,
    pub is_good: bool,
    /// What was found, and if that is a problem, the fix.
    pub text: String,
}

/// The first finding is about the `process` backend. `program` is as in [`Run::node_program`](crate::Run::node_program).
pub fn examine(program: Option<&Path>) -> Result<Vec<Finding>, Error> {
    let helper = Executables::find_helper(program)?;
    let backends = [BackendKind::Process, BackendKind::Netns, BackendKind::Docker, BackendKind::Swarm];
    let backends =
        backends.map(|kind| (kind.to_string(), Host::open(kind, &helper).map(|host| host.description)));
    let limits = [
        ("timer".into(), timer()),
        ("socket buffers".into(), socket_buffers()),
        ("open files".into(), open_files()),
    ];
    let finding = |(subject, found): (String, Result<String, String>)| Finding {
        subject,
        is_good: found.is_ok(),
        text: found.unwrap_or_else(|text| text),
    };
    Ok(backends.into_iter().chain(limits).map(finding).collect())
}

fn judged(is_good: bool, found: String, fix: &str) -> Result<String, String> {
    if is_good { Ok(found) } else { Err(format!("{found}; {fix}")) }
}

fn timer() -> Result<String, String> {
    const WAIT: Duration = Duration::from_micros(500);
    let failed = |error| format!("cannot use a timerfd: {error}; tickline needs a Linux kernel");
    let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC).map_err(failed)?;
    let measure = |_| {
        let began = Instant::now();
        timer
            .set(Expiration::OneShot(WAIT.into()), TimerSetTimeFlags::empty())
            .and_then(|()| timer.wait())?;
        Ok((began.elapsed().saturating_sub(WAIT).as_nanos() as u64, 1))
    };
    let lateness = percentiles((0..400).map(measure).collect::<Result<_, _>>().map_err(failed)?);
    let found = format!("wakes late by p50 {}, p99 {}", Span(lateness.p50), Span(lateness.p99));
    judged(
        lateness.p99 <= MAX_LATENESS_NS,
        found,
        "short delays will be inexact, so stop other work, or use a host with cores of its own",
    )
}

fn socket_buffers() -> Result<String, String> {
    let most = std::fs::read_to_string("/proc/sys/net/core/rmem_max")
        .ok()
        .and_then(|text| text.trim().parse::<u64>().ok());
    let fix = format!(
        "bursts may overflow the shim, so run `sysctl -w net.core.rmem_max={MIN_BUFFER_BYTES}` on the host"
    );
    judged(
        most >= Some(MIN_BUFFER_BYTES),
        most.map_or("the limit cannot be read".into(), |bytes| format!("up to {bytes} bytes")),
        &fix,
    )
}

fn open_files() -> Result<String, String> {
    let most = getrlimit(Resource::RLIMIT_NOFILE).map_or(0, |(_, hard)| hard);
    judged(
        most >= MIN_FILES,
        format!("up to {most}"),
        &format!("a node takes about five, so raise the hard limit to {MIN_FILES} for large clusters"),
    )
}

//! Finds out what works on this host, and how to fix what does not. This is what `tickline doctor` prints.

use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use nix::sys::resource::{Resource, getrlimit};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use tickline_history::Span;
use tickline_judge::percentiles;
use tickline_judge::summary::Percentiles;
use tickline_plan::BackendKind;
use tickline_run::{Executables, Host};
use tickline_store::Error;

const MIN_BUFFER_BYTES: u64 = 4 << 20;
/// This many open files are enough for the largest cluster.
const MIN_OPEN_FILES: u64 = 4096;
/// The timer is good if the 99th percentile of its lateness is no more than this.
const MAX_TIMER_LATENESS_NS: u64 = 1_000_000;
const TIMER_SAMPLES: usize = 400;
const TIMER_WAIT: Duration = Duration::from_micros(500);

/// What was found out about one backend, or about one limit of the host.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding {
    /// What was examined, such as `docker` or `open files`.
    pub subject: String,
    /// Whether the subject works well on this host.
    pub is_good: bool,
    /// What was found. If that is a problem, the text also says how to fix it.
    pub text: String,
}

impl Finding {
    /// Makes a finding whose text includes `fix` only if there is a problem.
    fn new(subject: &str, is_good: bool, found: String, fix: &str) -> Self {
        let text = if is_good { found } else { format!("{found}; {fix}") };
        Self { subject: subject.into(), is_good, text }
    }
}

/// Examines each backend, and then the host's timer, socket buffers and limit on open files. The first finding is
/// about the `process` backend, which is the default.
///
/// `program` is the `tickline` executable, as for [`Run::node_program`](crate::Run::node_program). The only error
/// is that no such executable can be found.
pub fn examine(program: Option<&Path>) -> Result<Vec<Finding>, Error> {
    let helper = Executables::find_helper(program)?;
    let mut findings = Vec::new();
    for kind in [BackendKind::Process, BackendKind::Netns, BackendKind::Docker, BackendKind::Swarm] {
        findings.push(examine_backend(kind, &helper));
    }
    findings.push(examine_timer());
    findings.push(examine_socket_buffers());
    findings.push(examine_open_files());
    Ok(findings)
}

fn examine_backend(kind: BackendKind, helper: &Path) -> Finding {
    let subject = kind.to_string();
    match Host::open(kind, helper) {
        Ok(host) => Finding { subject, is_good: true, text: host.description },
        Err(why) => Finding { subject, is_good: false, text: why },
    }
}

fn examine_timer() -> Finding {
    match measure_timer_lateness_ns() {
        Ok(lateness) => {
            let found = format!("wakes late by p50 {}, p99 {}", Span(lateness.p50), Span(lateness.p99));
            let fix = "short delays will be inexact, so stop other work, or use a host with cores of its own";
            Finding::new("timer", lateness.p99 <= MAX_TIMER_LATENESS_NS, found, fix)
        }
        Err(error) => {
            let found = format!("cannot use a timerfd: {error}");
            Finding::new("timer", false, found, "tickline needs a Linux kernel")
        }
    }
}

fn measure_timer_lateness_ns() -> nix::Result<Percentiles> {
    let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC)?;
    let mut samples = Vec::with_capacity(TIMER_SAMPLES);
    for _ in 0..TIMER_SAMPLES {
        let began = Instant::now();
        timer.set(Expiration::OneShot(TIMER_WAIT.into()), TimerSetTimeFlags::empty())?;
        timer.wait()?;
        let lateness = began.elapsed().saturating_sub(TIMER_WAIT);
        samples.push((lateness.as_nanos() as u64, 1));
    }
    Ok(percentiles(samples))
}

fn examine_socket_buffers() -> Finding {
    let setting = fs::read_to_string("/proc/sys/net/core/rmem_max").unwrap_or_default();
    let max_bytes = setting.trim().parse::<u64>().ok();
    let found = match max_bytes {
        Some(bytes) => format!("up to {bytes} bytes"),
        None => "the limit cannot be read".into(),
    };
    let fix = format!(
        "bursts may overflow the shim, so run `sysctl -w net.core.rmem_max={MIN_BUFFER_BYTES}` on the host"
    );
    Finding::new("socket buffers", max_bytes.is_some_and(|bytes| bytes >= MIN_BUFFER_BYTES), found, &fix)
}

fn examine_open_files() -> Finding {
    let hard_limit = getrlimit(Resource::RLIMIT_NOFILE).map_or(0, |(_, hard)| hard);
    let fix =
        format!("a node takes about five, so raise the hard limit to {MIN_OPEN_FILES} for large clusters");
    Finding::new("open files", hard_limit >= MIN_OPEN_FILES, format!("up to {hard_limit}"), &fix)
}

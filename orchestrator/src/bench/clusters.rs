//! The benchmarks that run a cluster of three.

use super::round::Round;
use super::sample::Sample;
use crate::summary::Operations;
use crate::{Error, Outcome, Plan, Run, Summary, Verdict};
use tickline_plan::Time;
use tickline_store::write_error;

/// quinn sends no bare acknowledgment while its own window is full, so two ends that both fill theirs wait for a
/// probe, about 30 ms later. With the standard first window that would take a random third of a measurement.
const BASE: &str =
    "seed = 1\nnetwork.shim = false\nclocks.sync = false\ntransport.initial_window = 1000000\n";
const PEERS: f64 = 2.0;
/// A command on the wire: 64 bytes of payload, and about 14 for its timestamp, number and call.
const COMMAND_BYTES: u32 = 78;

const SATURATED: &[&str] = &["workload={kind='kv', clients=1024, payload=64}", "record=digest"];
const ONE_EACH: &[&str] = &["workload={kind='kv', clients=1, payload=64}", "record=digest"];
const SLOW_LINKS: &[&str] = &["workload={kind='kv', clients=1}", "record=digest", "network={delay='10ms'}"];

impl Round<'_> {
    fn run(&self, overrides: &[&str], floor_bytes: Option<u32>) -> Result<Summary, Error> {
        let mut overrides: Vec<String> = overrides.iter().map(ToString::to_string).collect();
        overrides.push(format!("duration={}", Time(self.length)));
        let mut plan = Plan::parse(BASE, "bench", &overrides)?;
        plan.0.floor_bytes = floor_bytes;
        let folder = tempfile::Builder::new()
            .prefix("tickline-bench")
            .tempdir()
            .map_err(write_error(&std::env::temp_dir()))?;
        let run = Run::in_series(&plan, self.node_program, self.interrupt);
        let Outcome { summary, was_orderly, .. } = run.out(folder.path()).finish()?;
        // Speed means nothing unless the answer was right. A floor has nothing to check.
        let is_sound = if floor_bytes.is_some() { was_orderly } else { summary.verdict == Verdict::Pass };
        if is_sound && summary.operations.completed > 0 {
            Ok(summary)
        } else {
            Err(Error::Host(summary.reasons.join("; ")))
        }
    }

    fn measure(&self, overrides: &[&str], more: &[&str]) -> Result<Operations, Error> {
        Ok(self.run(&[overrides, more].concat(), None)?.operations)
    }

    /// Bare QUIC streams under the load that these overrides give.
    fn floor(&mut self, overrides: &'static [&'static str]) -> Result<Operations, Error> {
        if let Some((_, known)) = self.floors.iter().find(|(measured, _)| *measured == overrides) {
            return Ok(known.clone());
        }
        let operations = self.run(overrides, Some(COMMAND_BYTES))?.operations;
        self.floors.push((overrides, operations.clone()));
        Ok(operations)
    }

    fn saturated(&mut self, more: &[&str]) -> Result<Sample, Error> {
        let floor = self.floor(SATURATED)?.per_second;
        Ok(throughput(&self.measure(SATURATED, more)?, floor))
    }
}

fn throughput(operations: &Operations, floor: f64) -> Sample {
    Sample { value: operations.per_second, floor, latency_ns: Some(operations.latency_ns) }
}

pub(super) fn ordering(round: &mut Round) -> Result<Sample, Error> {
    round.saturated(&[])
}

pub(super) fn ordering_through_shim(round: &mut Round) -> Result<Sample, Error> {
    round.saturated(&["network.shim=true"])
}

pub(super) fn ordering_recorded(round: &mut Round) -> Result<Sample, Error> {
    round.saturated(&["record=full"])
}

pub(super) fn ordering_latency(round: &mut Round) -> Result<Sample, Error> {
    let floor = round.floor(ONE_EACH)?.latency_ns.p50 as f64;
    let latency = round.measure(ONE_EACH, &[])?.latency_ns;
    Ok(Sample { value: latency.p50 as f64, floor, latency_ns: Some(latency) })
}

pub(super) fn mutex(round: &mut Round) -> Result<Sample, Error> {
    let floor = round.floor(ONE_EACH)?.per_second;
    Ok(throughput(&round.measure(&["workload={kind='mutex', hold='0ms'}"], &[])?, floor))
}

/// Under contention a handover takes one message delay, which is half of a round trip.
pub(super) fn mutex_over_slow_links(round: &mut Round) -> Result<Sample, Error> {
    let floor = 2e9 / round.floor(SLOW_LINKS)?.latency_ns.p50 as f64;
    let operations =
        round.measure(&["workload={kind='mutex', hold='0ms'}", "network={delay='10ms'}"], &[])?;
    Ok(throughput(&operations, floor))
}

/// Sync messages as fast as the nodes can send them. A busy cluster may never settle, so the skew is not judged.
pub(super) fn sync(round: &mut Round) -> Result<Sample, Error> {
    let floor = round.floor(ONE_EACH)?.per_second * PEERS;
    let overrides =
        ["workload.kind=clock-sync", "clocks={sync_period='10us'}", "expect.ignored=['clock-skew']"];
    Ok(throughput(&round.measure(&overrides, &[])?, floor))
}

/// No clock can be set more exactly than a message's unpredictable delay, which here is all of it.
pub(super) fn skew(round: &mut Round) -> Result<Sample, Error> {
    let floor = round.floor(ONE_EACH)?.latency_ns.p50 as f64 / 2.0;
    let clocks = round.run(&["workload.kind=clock-sync", "clocks={sync_period='1ms'}"], None)?.clocks;
    Ok(Sample { value: clocks.max_skew_ns.max(1) as f64, floor, latency_ns: None })
}

//! The benchmarks that run a cluster of three nodes.

use std::env;

use tickline_judge::summary::{Operations, Summary, Verdict};
use tickline_plan::Time;
use tickline_store::{Error, write_error};

use super::round::{MeasuredFloor, Round};
use super::sample::Sample;
use crate::plan::Plan;
use crate::run::{Outcome, Run};

/// The config to which each benchmark applies its overrides.
///
/// It has a large initial window, because quinn sends no bare acknowledgment while its own window is full. Two ends
/// that both fill theirs wait for a probe, about 30 ms later. With the standard window, that wait would take a third
/// of some measurements and not of others.
const BASE_CONFIG: &str =
    "seed = 1\nnetwork.shim = false\nclocks.sync = false\ntransport.initial_window = 1000000\n";
/// The number of peers that each node has.
const PEERS: f64 = 2.0;
/// The size of a command on the wire: 64 bytes of payload, and about 14 for its timestamp, number and call.
const COMMAND_BYTES: u32 = 78;

const SATURATED: &[&str] = &["workload={kind='kv', clients=1024, payload=64}", "record=digest"];
const ONE_CLIENT_EACH: &[&str] = &["workload={kind='kv', clients=1, payload=64}", "record=digest"];
const SLOW_LINKS: &[&str] = &["workload={kind='kv', clients=1}", "record=digest", "network={delay='10ms'}"];

impl Round<'_> {
    /// Runs a cluster once. With `floor_bytes`, the nodes only send commands of that size over bare QUIC.
    fn run(&self, overrides: &[&str], floor_bytes: Option<u32>) -> Result<Summary, Error> {
        let mut overrides: Vec<String> = overrides.iter().map(ToString::to_string).collect();
        overrides.push(format!("duration={}", Time(self.length)));
        let mut plan = Plan::parse(BASE_CONFIG, "bench", &overrides)?;
        plan.0.floor_bytes = floor_bytes;
        let folder = tempfile::Builder::new()
            .prefix("tickline-bench")
            .tempdir()
            .map_err(write_error(&env::temp_dir()))?;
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

    /// Measures the built-in nodes under the load that these overrides give.
    fn measure(&self, overrides: &[&str]) -> Result<Operations, Error> {
        Ok(self.run(overrides, None)?.operations)
    }

    /// Measures bare QUIC streams under the load that these overrides give, unless this round has already done so.
    fn floor(&mut self, overrides: &'static [&'static str]) -> Result<Operations, Error> {
        if let Some(known) = self.floors.iter().find(|floor| floor.overrides == overrides) {
            return Ok(known.operations.clone());
        }
        let operations = self.run(overrides, Some(COMMAND_BYTES))?.operations;
        self.floors.push(MeasuredFloor { overrides, operations: operations.clone() });
        Ok(operations)
    }
}

fn throughput_sample(operations: &Operations, floor: f64) -> Sample {
    Sample { value: operations.per_second, floor, latency_ns: Some(operations.latency_ns) }
}

/// Measures the throughput of the state machine when it has more clients than it can serve.
fn saturated(round: &mut Round, more_overrides: &[&str]) -> Result<Sample, Error> {
    let floor = round.floor(SATURATED)?.per_second;
    let operations = round.measure(&[SATURATED, more_overrides].concat())?;
    Ok(throughput_sample(&operations, floor))
}

pub(super) fn ordering(round: &mut Round) -> Result<Sample, Error> {
    saturated(round, &[])
}

pub(super) fn ordering_through_shim(round: &mut Round) -> Result<Sample, Error> {
    saturated(round, &["network.shim=true"])
}

pub(super) fn ordering_recorded(round: &mut Round) -> Result<Sample, Error> {
    saturated(round, &["record=full"])
}

pub(super) fn ordering_latency(round: &mut Round) -> Result<Sample, Error> {
    let floor = round.floor(ONE_CLIENT_EACH)?.latency_ns.p50 as f64;
    let latency = round.measure(ONE_CLIENT_EACH)?.latency_ns;
    Ok(Sample { value: latency.p50 as f64, floor, latency_ns: Some(latency) })
}

pub(super) fn mutex(round: &mut Round) -> Result<Sample, Error> {
    let floor = round.floor(ONE_CLIENT_EACH)?.per_second;
    let operations = round.measure(&["workload={kind='mutex', hold='0ms'}"])?;
    Ok(throughput_sample(&operations, floor))
}

pub(super) fn mutex_over_slow_links(round: &mut Round) -> Result<Sample, Error> {
    // Under contention a handover of the lock takes one message delay, so each round trip allows two.
    let round_trip_ns = round.floor(SLOW_LINKS)?.latency_ns.p50 as f64;
    let floor = 2e9 / round_trip_ns;
    let operations = round.measure(&["workload={kind='mutex', hold='0ms'}", "network={delay='10ms'}"])?;
    Ok(throughput_sample(&operations, floor))
}

/// Measures how fast the nodes can send sync messages.
pub(super) fn sync(round: &mut Round) -> Result<Sample, Error> {
    let floor = round.floor(ONE_CLIENT_EACH)?.per_second * PEERS;
    // The clocks of a busy cluster may never settle, so the skew is not judged.
    let overrides =
        ["workload.kind=clock-sync", "clocks={sync_period='10us'}", "expect.ignored=['clock-skew']"];
    let operations = round.measure(&overrides)?;
    Ok(throughput_sample(&operations, floor))
}

/// Measures how closely the clocks can be synchronized.
pub(super) fn skew(round: &mut Round) -> Result<Sample, Error> {
    // No clock can be set more exactly than the unpredictable part of a message's delay. With no shim, that is the
    // whole delay, which is half of a round trip.
    let floor = round.floor(ONE_CLIENT_EACH)?.latency_ns.p50 as f64 / 2.0;
    let clocks = round.run(&["workload.kind=clock-sync", "clocks={sync_period='1ms'}"], None)?.clocks;
    Ok(Sample { value: clocks.max_skew_ns.max(1) as f64, floor, latency_ns: None })
}

//! Plans each node's clock, and the values from which the checkers work out a bound on the skew between clocks.

use std::ops::RangeInclusive;
use std::time::Duration;

use tickline_history::clocks::{Setup, Theorem};
use tickline_history::{NodeId, TrueTime};
use tickline_proto::Oscillator;
use tickline_rng::Rng;

use crate::config::values::{ClockKind, Drift, Time};
use crate::config::{BuiltInKind, Config, NodeClockTable, Problems, WorkloadKind};
use crate::limits::DAY;
use crate::network::NetworkPlan;
use crate::topology::Topology;

/// This is 10%.
const MAX_DRIFT: Drift = Drift(100_000_000);
const MAX_RESYNC_ROUNDS: usize = 1000;
const MIN_DELAYS: RangeInclusive<Time> = Time::ms(0)..=Time::ms(300_000);
const SYNC_PERIODS: RangeInclusive<Time> = Time(Duration::from_micros(10))..=DAY;
const MIN_DEFAULT_SYNC_PERIOD_MS: u64 = 100;
/// The default period grows with the topology, to keep the whole cluster to this many sync messages a second.
const DEFAULT_SYNCS_PER_SECOND: u64 = 4000;

/// The built-in nodes' clocks, and how they are kept together.
#[derive(Clone, Debug)]
pub(crate) struct ClockPlan {
    /// The offset and the drift of each node's clock.
    pub(crate) oscillators: Vec<Oscillator>,
    pub(crate) topology: Topology,
    /// The time between two sync messages over one arc.
    pub(crate) period: Duration,
    /// The delay that a receiver assumes each message had, indexed by the sender and then by the receiver.
    pub(crate) min_delays: Vec<Vec<Duration>>,
    /// The parameters of Lamport's bound on the skew, as the config implies them.
    configured: Theorem,
}

impl ClockPlan {
    pub(crate) fn plan(
        config: &mut Config,
        nodes: u16,
        seed: u64,
        network: &NetworkPlan,
        problems: &mut Problems,
    ) -> Self {
        let topology = Topology::plan(&config.clocks.topology, nodes, problems);
        let period = plan_period(config, topology.arcs().count() as u64, problems);
        let oscillators = plan_oscillators(config, nodes, seed, problems);
        check_resync_rounds(config, nodes, problems);
        let min_delays = plan_min_delays(config, nodes, network, problems);
        let assumed_delay = |from: u16, to: u16| min_delays[usize::from(from)][usize::from(to)];
        if topology.arcs().any(|(from, to)| assumed_delay(from, to) > network.min_delay(from, to)) {
            problems.remark(
                "clocks.min_delay is more than the least delay of a link, which breaks a hypothesis of the clock theorem",
            );
        }
        let clock_setting_links: Vec<_> = if all_messages_set_clocks(config.clocks.kind) {
            network.links().collect()
        } else {
            topology.arcs().collect()
        };
        let assumed_delays = clock_setting_links.into_iter().map(|(from, to)| assumed_delay(from, to));
        let extra_delay = |(from, to)| network.max_delay(from, to).saturating_sub(assumed_delay(from, to));
        let drifts_ppb = oscillators.iter().map(|oscillator| oscillator.drift_ppb.abs());
        let max_drift_ppb = drifts_ppb.fold(config.clocks.drift.0, i64::max);
        let configured = Theorem {
            diameter: topology.diameter,
            kappa: max_drift_ppb as f64 / 1e9,
            tau_ns: period.as_nanos() as u64,
            mu_ns: longest_ns(assumed_delays),
            xi_ns: longest_ns(topology.arcs().map(extra_delay)),
        };
        Self { oscillators, topology, period, min_delays, configured }
    }

    /// Returns what the checkers need to know of a run whose load ended at `end`.
    pub(crate) fn setup(&self, config: &Config, end: TrueTime) -> Setup {
        let mut setup = Setup::default();
        setup.arcs = self.topology.arcs().map(|(from, to)| (NodeId(from), NodeId(to))).collect();
        setup.configured = self.configured;
        setup.min_delay_ns = self.min_delays.iter().map(|delays| to_ns(delays)).collect();
        setup.periodic = config.clocks.sync;
        setup.all_messages_set_clocks = all_messages_set_clocks(config.clocks.kind);
        setup.resync_rounds = config.clocks.resync_at.len();
        setup.end = end;
        setup
    }
}

/// Whether every message sets the physical clock of its receiver, and not only a sync message.
fn all_messages_set_clocks(kind: ClockKind) -> bool {
    match kind {
        ClockKind::Physical => true,
        ClockKind::Logical | ClockKind::Hybrid => false,
    }
}

fn longest_ns(times: impl Iterator<Item = Duration>) -> u64 {
    times.max().unwrap_or_default().as_nanos() as u64
}

fn to_ns(times: &[Duration]) -> Vec<u64> {
    times.iter().map(|time| time.as_nanos() as u64).collect()
}

/// Fills in `clocks.sync_period`, and returns it.
fn plan_period(config: &mut Config, arcs: u64, problems: &mut Problems) -> Duration {
    // The operations of `clock-sync` are its sync messages, so there a `rate` is another way to give the period.
    if config.workload.kind == Some(WorkloadKind::BuiltIn(BuiltInKind::ClockSync))
        && let Some(rate) = config.workload.rate.take()
    {
        let exact_period = Duration::try_from_secs_f64(arcs.max(1) as f64 / rate).unwrap_or(DAY.0);
        let period = Time(exact_period.clamp(SYNC_PERIODS.start().0, DAY.0));
        config.clocks.sync_period = Some(period);
        problems.remark(format!("workload.rate sets clocks.sync_period, to {period}"));
    }
    let default_ms = (arcs * 1000 / DEFAULT_SYNCS_PER_SECOND).max(MIN_DEFAULT_SYNC_PERIOD_MS);
    let period = *config.clocks.sync_period.get_or_insert(Time::ms(default_ms));
    problems.check_time("clocks.sync_period", period, SYNC_PERIODS)
}

/// Draws each node's clock from the seed, and then applies the `[[clocks.node]]` tables.
fn plan_oscillators(config: &Config, nodes: u16, seed: u64, problems: &mut Problems) -> Vec<Oscillator> {
    let clocks = &config.clocks;
    if !(0..=MAX_DRIFT.0).contains(&clocks.drift.0) {
        problems.refuse(
            "clocks.drift",
            format_args!("{} is out of range; use 0ppm to {MAX_DRIFT}", clocks.drift),
        );
    }
    let max_offset = problems.check_time("clocks.offset", clocks.offset, Time::ms(0)..=DAY);
    let mut oscillators = Vec::new();
    for node in 0..nodes {
        // The order of these draws is part of what a seed means, and must never change.
        let mut rng = Rng::new(seed, "clocks", node.into());
        let offset_ns = rng.within(max_offset.as_nanos() as u64);
        let drift_ppb = rng.within(clocks.drift.0.unsigned_abs());
        oscillators.push(Oscillator { offset_ns, drift_ppb });
    }
    for (index, table) in clocks.node.iter().enumerate() {
        let prefix = format!("clocks.node.{index}.");
        let name_key = format!("{prefix}name");
        let Some(name) = table.name else {
            problems.refuse(&name_key, "it is missing; say whose clock this is, as in name = \"n0\"");
            continue;
        };
        let node = problems.check_node(&name_key, name, nodes);
        override_oscillator(&mut oscillators[usize::from(node)], table, &prefix, problems);
    }
    oscillators
}

/// Applies one `[[clocks.node]]` table. `prefix` is the path of the table, with a final dot.
fn override_oscillator(
    oscillator: &mut Oscillator,
    table: &NodeClockTable,
    prefix: &str,
    problems: &mut Problems,
) {
    if let Some(offset) = table.offset {
        oscillator.offset_ns = offset.0;
        if Duration::from_nanos(offset.0.unsigned_abs()) > DAY.0 {
            problems.refuse(&format!("{prefix}offset"), "it is more than the limit of a day");
        }
    }
    if let Some(drift) = table.drift {
        oscillator.drift_ppb = drift.0;
        if drift.0.abs() > MAX_DRIFT.0 {
            problems
                .refuse(&format!("{prefix}drift"), format_args!("it is more than the limit of {MAX_DRIFT}"));
        }
    }
}

fn check_resync_rounds(config: &Config, nodes: u16, problems: &mut Problems) {
    let clocks = &config.clocks;
    problems.check_node("clocks.resync_from", clocks.resync_from, nodes);
    let has_late_round = clocks.resync_at.iter().any(|at| at.0 >= config.duration.0);
    if clocks.resync_at.len() > MAX_RESYNC_ROUNDS {
        problems.refuse(
            "clocks.resync_at",
            format_args!("there are more than the limit of {MAX_RESYNC_ROUNDS} rounds"),
        );
    } else if has_late_round && problems.is_valid("duration") {
        problems.refuse(
            "clocks.resync_at",
            format_args!("the load ends at {}, before a round starts; raise `duration`", config.duration),
        );
    }
}

/// Returns the delay to assume on each link, which is `clocks.min_delay` or else the link's own minimum.
fn plan_min_delays(
    config: &Config,
    nodes: u16,
    network: &NetworkPlan,
    problems: &mut Problems,
) -> Vec<Vec<Duration>> {
    if let Some(given) = config.clocks.min_delay {
        let delay = problems.check_time("clocks.min_delay", given, MIN_DELAYS);
        return vec![vec![delay; nodes.into()]; nodes.into()];
    }
    let delays_from = |from| (0..nodes).map(|to| network.min_delay(from, to)).collect();
    (0..nodes).map(delays_from).collect()
}

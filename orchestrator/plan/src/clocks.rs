//! Each node's clock, and what the theorem is to assume of them all.

use std::time::Duration;

use tickline_history::clocks::{Setup, Theorem};
use tickline_history::{NodeId, TrueTime};
use tickline_proto::Oscillator;
use tickline_rng::Rng;

use crate::config::values::{ClockKind, Drift, Time};
use crate::config::{BuiltInKind, Config, Problems, WorkloadKind};
use crate::limits::DAY;
use crate::network::NetworkPlan;
use crate::topology::Topology;

const MAX_DRIFT: Drift = Drift(100_000_000);
const MAX_RESYNC_ROUNDS: usize = 1000;
const SYNC_PERIODS: std::ops::RangeInclusive<Time> = Time(Duration::from_micros(10))..=DAY;
/// The default period grows with the graph, to keep the whole cluster to this many sync messages a second.
const DEFAULT_SYNCS_PER_SECOND: u64 = 4000;

/// The built-in nodes' clocks, and how they are kept together.
#[derive(Clone, Debug)]
pub(crate) struct ClockPlan {
    pub(crate) oscillators: Vec<Oscillator>,
    pub(crate) topology: Topology,
    pub(crate) period: Duration,
    /// By sender, and then by receiver.
    pub(crate) min_delays: Vec<Vec<Duration>>,
    pub(crate) configured: Theorem,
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
        let clocks = &config.clocks;
        problems.check_node("clocks.resync_from", clocks.resync_from, nodes);
        if clocks.resync_at.len() > MAX_RESYNC_ROUNDS {
            problems.refuse(
                "clocks.resync_at",
                format_args!("there are more than the limit of {MAX_RESYNC_ROUNDS} rounds"),
            );
        } else if clocks.resync_at.iter().any(|at| at.0 >= config.duration.0) && problems.is_valid("duration")
        {
            problems.refuse(
                "clocks.resync_at",
                format_args!("the load ends at {}, before a round starts; raise `duration`", config.duration),
            );
        }
        let assumed = clocks
            .min_delay
            .map(|mu| problems.check_time("clocks.min_delay", mu, Time::ms(0)..=Time::ms(300_000)));
        let min_delay = |from, to| assumed.unwrap_or_else(|| network.min_delay(from, to));
        if topology.arcs().any(|(from, to)| min_delay(from, to) > network.min_delay(from, to)) {
            problems.remark("clocks.min_delay is more than the least delay of a link, which breaks a hypothesis of the clock theorem");
        }
        // Under physical timestamps, every message sets the receiver's clock.
        let setting: Vec<_> = if clocks.kind == ClockKind::Physical {
            network.links().collect()
        } else {
            topology.arcs().collect()
        };
        let longest =
            |times: &mut dyn Iterator<Item = Duration>| times.max().unwrap_or_default().as_nanos() as u64;
        let drifts = oscillators.iter().map(|oscillator| oscillator.drift_ppb.abs());
        let configured = Theorem {
            diameter: topology.diameter,
            kappa: drifts.fold(clocks.drift.0, i64::max) as f64 / 1e9,
            tau_ns: period.as_nanos() as u64,
            mu_ns: longest(&mut setting.into_iter().map(|(from, to)| min_delay(from, to))),
            xi_ns: longest(
                &mut topology
                    .arcs()
                    .map(|(from, to)| network.max_delay(from, to).saturating_sub(min_delay(from, to))),
            ),
        };
        let min_delays = (0..nodes).map(|from| (0..nodes).map(|to| min_delay(from, to)).collect()).collect();
        Self { oscillators, topology, period, min_delays, configured }
    }

    /// What the checkers need to know of a run whose load ended at `end`.
    pub(crate) fn setup(&self, config: &Config, end: TrueTime) -> Setup {
        let mut setup = Setup::default();
        setup.arcs = self.topology.arcs().map(|(from, to)| (NodeId(from), NodeId(to))).collect();
        setup.configured = self.configured;
        let in_ns = |delays: &Vec<Duration>| delays.iter().map(|delay| delay.as_nanos() as u64).collect();
        setup.min_delay_ns = self.min_delays.iter().map(in_ns).collect();
        setup.periodic = config.clocks.sync;
        setup.all_messages_set_clocks = config.clocks.kind == ClockKind::Physical;
        setup.resync_rounds = config.clocks.resync_at.len();
        setup.end = end;
        setup
    }
}

/// The operations of `clock-sync` are its sync messages, so there a `rate` is another way to give the period.
fn plan_period(config: &mut Config, arcs: u64, problems: &mut Problems) -> Duration {
    if config.workload.kind == Some(WorkloadKind::BuiltIn(BuiltInKind::ClockSync))
        && let Some(rate) = config.workload.rate.take()
    {
        let period = Duration::try_from_secs_f64(arcs.max(1) as f64 / rate).unwrap_or(DAY.0);
        config.clocks.sync_period = Some(Time(period.clamp(SYNC_PERIODS.start().0, DAY.0)));
        problems.remark(format!(
            "workload.rate sets clocks.sync_period, to {}",
            config.clocks.sync_period.unwrap_or(DAY)
        ));
    }
    let period =
        *config.clocks.sync_period.get_or_insert(Time::ms((arcs * 1000 / DEFAULT_SYNCS_PER_SECOND).max(100)));
    problems.check_time("clocks.sync_period", period, SYNC_PERIODS)
}

fn plan_oscillators(config: &Config, nodes: u16, seed: u64, problems: &mut Problems) -> Vec<Oscillator> {
    let clocks = &config.clocks;
    if !(0..=MAX_DRIFT.0).contains(&clocks.drift.0) {
        problems.refuse(
            "clocks.drift",
            format_args!("{} is out of range; use 0ppm to {MAX_DRIFT}", clocks.drift),
        );
    }
    let offset = problems.check_time("clocks.offset", clocks.offset, Time::ms(0)..=DAY);
    let draw = |node: u16| {
        let mut rng = Rng::new(seed, "clocks", node.into());
        Oscillator {
            offset_ns: rng.within(offset.as_nanos() as u64),
            drift_ppb: rng.within(clocks.drift.0.unsigned_abs()),
        }
    };
    let mut oscillators: Vec<_> = (0..nodes).map(draw).collect();
    for (index, own) in clocks.node.iter().enumerate() {
        let key = |key: &str| format!("clocks.node.{index}.{key}");
        let Some(name) = own.name else {
            problems.refuse(&key("name"), "it is missing; say whose clock this is, as in name = \"n0\"");
            continue;
        };
        let oscillator = &mut oscillators[usize::from(problems.check_node(&key("name"), name, nodes))];
        oscillator.offset_ns = own.offset.map_or(oscillator.offset_ns, |offset| offset.0);
        oscillator.drift_ppb = own.drift.map_or(oscillator.drift_ppb, |drift| drift.0);
        if own.offset.is_some_and(|offset| u128::from(offset.0.unsigned_abs()) > DAY.0.as_nanos()) {
            problems.refuse(&key("offset"), "it is more than the limit of a day");
        }
        if own.drift.is_some_and(|drift| drift.0.abs() > MAX_DRIFT.0) {
            problems.refuse(&key("drift"), format_args!("it is more than the limit of {MAX_DRIFT}"));
        }
    }
    oscillators
}

//! Seeded property tests: the workloads under random schedules.

mod network;

use std::collections::BTreeMap;
use std::time::Duration;

use network::{Record, Scenario, Trace, simulate};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use tickline_proto::workload::{Scheduler, SnapshotSpec, Spec};
use tickline_proto::*;

const TICK: Duration = Duration::from_millis(1);

fn mutex(scheduler: Scheduler, resources: u32) -> Spec {
    Spec::Mutex { scheduler, resources, hold: TICK, friend: None }
}

fn snapshots(markers: bool) -> SnapshotSpec {
    SnapshotSpec { period: TICK, markers }
}

fn plain(spec: Spec, seed: u64) -> Scenario {
    Scenario {
        spec,
        nodes: 3,
        operations: 30,
        clock: ClockKind::Logical,
        tie_break: TieBreak::Id,
        fifo: true,
        seed,
    }
}

fn scenarios(spec: impl Strategy<Value = Spec>, min_nodes: u16) -> impl Strategy<Value = Scenario> {
    let clock = select(&[ClockKind::Logical, ClockKind::Physical, ClockKind::Hybrid]);
    let tie_break = select(&[TieBreak::Id, TieBreak::Rotating]);
    (spec, min_nodes..7, 1..40u32, clock, tie_break, any::<u64>()).prop_map(
        |(spec, nodes, operations, clock, tie_break, seed)| Scenario {
            spec,
            nodes,
            operations,
            clock,
            tie_break,
            fifo: true,
            seed,
        },
    )
}

/// Returns each resource's requests in the order granted, or `None` if a resource had two holders at once.
fn grants(trace: &Trace) -> Option<BTreeMap<Resource, Vec<OperationId>>> {
    let mut holders = BTreeMap::new();
    let mut grants: BTreeMap<Resource, Vec<OperationId>> = BTreeMap::new();
    for record in &trace.events {
        if let Event::Grant { request, resource } = record.event {
            grants.entry(resource).or_default().push(request);
            if holders.insert(resource, request).is_some() {
                return None;
            }
        } else if let Event::Release { request, resource } = record.event {
            assert_eq!(holders.remove(&resource), Some(request));
        }
    }
    Some(grants)
}

/// Returns the commands that one replica applied, each with the digest of the state after it.
fn applied(trace: &Trace, replica: u16) -> Vec<(OperationId, u64)> {
    let mut applied = Vec::new();
    for record in &trace.events {
        if let Event::Apply { command, state } = record.event
            && record.node == NodeId(replica)
        {
            applied.push((command, state));
        }
    }
    applied
}

/// Returns, for each finished snapshot, whether the stable property held in it.
fn decisions(trace: &Trace) -> Vec<bool> {
    let mut decisions = Vec::new();
    for record in &trace.events {
        if let Event::Decide { holds, .. } = record.event {
            decisions.push(holds);
        }
    }
    decisions
}

/// Returns each request's and command's place in the total order. Initial holdings have none.
fn places(trace: &Trace, scenario: Scenario) -> BTreeMap<OperationId, Place> {
    let mut places = BTreeMap::new();
    for record in &trace.events {
        if let Event::Request { request: id, cause: Cause::Client, .. }
        | Event::Invoke { operation: id, .. } = record.event
        {
            places.insert(id, scenario.tie_break.place(record.stamp, record.node, scenario.nodes));
        }
    }
    places
}

fn any_mutex(schedulers: &'static [Scheduler]) -> impl Strategy<Value = Spec> {
    (select(schedulers), 1..4u32).prop_map(|(scheduler, resources)| mutex(scheduler, resources))
}

const PLAIN: Scheduler = Scheduler::Lamport { save_acks: false };
const SAVING: Scheduler = Scheduler::Lamport { save_acks: true };

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1978), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn every_scheduler_grants_each_request_to_one_holder_at_a_time(
        scenario in scenarios(any_mutex(&[PLAIN, SAVING, Scheduler::Central, Scheduler::StateMachine]), 1)
    ) {
        let grants = grants(&simulate(scenario)).expect("two holders");
        let entries: usize = grants.values().map(|requests| requests.len() - 1).sum();
        prop_assert_eq!(entries, scenario.operations as usize);
    }

    #[test]
    fn lamports_mutex_grants_in_the_total_order(scenario in scenarios(any_mutex(&[PLAIN, SAVING]), 1)) {
        let trace = simulate(scenario);
        let places = places(&trace, scenario);
        for requests in grants(&trace).unwrap().values() {
            prop_assert!(requests.iter().map(|request| places.get(request)).is_sorted());
        }
    }

    #[test]
    fn an_entry_costs_three_messages_a_peer_or_down_to_two(scenario in scenarios(Just(mutex(PLAIN, 1)), 1)) {
        let peers = u64::from(scenario.nodes - 1);
        let entries = u64::from(scenario.operations);
        // The initial holder's release belongs to no entry.
        prop_assert_eq!(simulate(scenario).messages - peers, 3 * peers * entries);
        let saving = simulate(Scenario { spec: mutex(SAVING, 1), ..scenario }).messages - peers;
        prop_assert!((2 * peers * entries..=3 * peers * entries).contains(&saving));
    }

    #[test]
    fn replicas_apply_every_command_in_the_total_order(scenario in scenarios(Just(Spec::Kv { keys: 3, payload: 4, local_reads: false }), 1)) {
        let trace = simulate(scenario);
        let first = applied(&trace, 0);
        let places = places(&trace, scenario);
        prop_assert_eq!(first.len(), scenario.operations as usize);
        prop_assert!(first.iter().map(|(command, _)| places[command]).is_sorted());
        for replica in 1..scenario.nodes {
            prop_assert_eq!(&applied(&trace, replica), &first);
        }
    }

    #[test]
    fn every_snapshot_of_the_bank_finds_all_the_tokens(
        scenario in scenarios(Just(Spec::Bank { balance: 100, snapshots: snapshots(true) }), 2)
    ) {
        let trace = simulate(scenario);
        let started = trace.events.iter().filter(|Record { node, event, .. }| {
            matches!(event, Event::RecordState { snapshot, .. } if snapshot.node == *node)
        });
        prop_assert_eq!(decisions(&trace), vec![true; started.count()]);
    }

    #[test]
    fn termination_is_never_announced_early(
        scenario in scenarios(Just(Spec::Termination { jobs: 8, work: TICK, snapshots: snapshots(true) }), 2)
    ) {
        let mut done = 0;
        for Record { event, .. } in simulate(scenario).events {
            done += u32::from(matches!(event, Event::Complete { .. }));
            let announced = matches!(event, Event::Decide { holds: true, .. });
            prop_assert!(!announced || done == 8);
        }
        prop_assert_eq!(done, 8);
    }
}

#[test]
fn without_fifo_links_some_schedule_admits_two_holders() {
    let two_holders =
        |seed| grants(&simulate(Scenario { fifo: false, ..plain(mutex(PLAIN, 3), seed) })).is_none();
    assert!((0..200).any(two_holders));
}

#[test]
fn without_markers_some_snapshot_loses_tokens() {
    let bank = Spec::Bank { balance: 100, snapshots: snapshots(false) };
    assert!(decisions(&simulate(plain(bank, 1))).contains(&false));
}

#[test]
fn only_opposite_orders_deadlock() {
    let found = |opposite_orders, seed| {
        let spec = Spec::Deadlock { hold: TICK, opposite_orders, snapshots: snapshots(true) };
        decisions(&simulate(plain(spec, seed))).contains(&true)
    };
    assert!((0..20).any(|seed| found(true, seed)));
    assert!(!(0..20).any(|seed| found(false, seed)));
}

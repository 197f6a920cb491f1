//! Benchmarks of each checker, in events a second, on the history of a real run.

use criterion::{Criterion, Throughput};
use tickline_history::check::{self, Application, Ending};
use tickline_history::clocks::{self, Readings};
use tickline_history::linear::{Budget, Model};
use tickline_history::{Check, History, NodeId, Outcome, TrueTime};
use tickline_orchestrator::{Plan, Run, StoredRun, Verdict, check_file};

const MS: u64 = 1_000_000;

fn run(config: &str) -> StoredRun {
    let folder = tempfile::tempdir().unwrap();
    let plan =
        Plan::parse(&format!("duration = '1s'\nnetwork.shim = false\n{config}"), "bench", &[]).unwrap();
    Run::new(&plan).node_program(env!("CARGO_BIN_EXE_tickline")).out(folder.path()).finish().unwrap();
    StoredRun::open(folder.path()).unwrap()
}

fn ring() -> clocks::Setup {
    let mut setup = clocks::Setup::default();
    setup.arcs = (0..3).map(|from| (NodeId(from), NodeId((from + 1) % 3))).collect();
    setup.configured = clocks::Theorem { diameter: 2, kappa: 1e-4, tau_ns: MS / 10, mu_ns: 0, xi_ns: 0 };
    setup.periodic = true;
    setup.end = TrueTime(1000 * MS);
    setup
}

type Checker = (&'static str, fn(&History) -> Check);

const BANK: Application = Application::Bank { balance: 1000 };

const CASES: &[(&str, &[Checker])] = &[
    (
        "workload = { kind = 'mutex', hold = '0ms', clients = 16, resources = 16 }",
        &[
            ("clock-condition", check::clock_condition),
            ("mutual-exclusion", check::mutual_exclusion),
            ("request-order", check::request_order),
        ],
    ),
    (
        "workload = { kind = 'kv', clients = 64 }\nclocks.kind = 'hybrid'",
        &[
            ("progress", |history| check::progress(history, Ending::Quiet)),
            ("agreement", |history| check::agreement(history, Ending::Quiet)),
            ("linearizable", |history| check::linearizable(history, Budget::default())),
            ("hybrid-bound", |history| clocks::hybrid_bound(history, &Readings::new(history))),
        ],
    ),
    (
        "workload = { kind = 'anomaly', clients = 64, pass_timestamp = true }",
        &[("strong-clock-condition", check::strong_clock_condition)],
    ),
    (
        "workload = { kind = 'bank', clients = 64, snapshot_period = '10ms' }",
        &[
            ("snapshot-consistency", |history| check::snapshot_consistency(history, BANK)),
            ("stable-property", |history| check::stable_property(history, BANK)),
        ],
    ),
    (
        "workload.kind = 'clock-sync'\nclocks = { topology = 'ring', sync_period = '100us', resync_at = ['500ms'] }",
        &[
            ("clock-skew", |history| clocks::clock_skew(history, &Readings::new(history), &ring()).check),
            ("resynchronization", |history| {
                clocks::resynchronization(history, &Readings::new(history), &ring()).0
            }),
        ],
    ),
];

pub(crate) fn checkers(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("check");
    group.sample_size(10);
    for (config, checkers) in CASES {
        let stored = run(config);
        for (name, checker) in *checkers {
            group.throughput(Throughput::Elements(stored.history().event_count()));
            group.bench_function(*name, |bencher| {
                bencher.iter(|| assert_ne!(checker(stored.history()).result, Outcome::Violated))
            });
        }
    }
}

/// Measures reading and judging every history under `TICKLINE_CORPUS`, if that is set.
pub(crate) fn corpus(criterion: &mut Criterion) {
    let Some(folder) =
        std::env::var_os("TICKLINE_CORPUS").map(|corpus| std::path::Path::new(&corpus).join("histories"))
    else {
        return;
    };
    let expected = std::fs::read_to_string(folder.join("expected.tsv")).unwrap();
    criterion.bench_function("corpus", |bencher| {
        bencher.iter(|| {
            for case in expected.lines().skip(1).map(|line| line.split('\t').collect::<Vec<_>>()) {
                let model = if case[1] == "kv" { Model::Kv } else { Model::Register };
                let (verdict, _) = check_file(folder.join(case[0]), model, Budget::default()).unwrap();
                assert_eq!(verdict == Verdict::Pass, case[2] == "yes");
            }
        })
    });
}

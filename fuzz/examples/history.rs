//! Fuzzes history files. They must either be refused, or pass through every checker and export without a panic.
#![no_main]

use std::io::sink;

use tickline_history::check::{self, Application, Ending, digests, programs};
use tickline_history::clocks::{self, Readings, Setup};
use tickline_history::linear::Budget;
use tickline_history::{History, NodeId, NodeLog, TrueTime, measure};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let file = tempfile::NamedTempFile::new().unwrap();
    let read = |bytes: Vec<u8>| {
        std::fs::write(file.path(), bytes).unwrap();
        NodeLog::read(file.path()).ok()
    };
    let logs = tickline_fuzz::split_histories(bytes).1.into_iter().map(read).collect::<Option<_>>();
    if let Some(Ok(history)) = logs.map(History::assemble) {
        judge(&history);
        judge_clocks(&history);
        show(&history);
    }
});

fn judge(history: &History) {
    let mut budget = Budget::default();
    budget.memory_bytes = 1 << 20;
    check::clock_condition(history);
    check::mutual_exclusion(history);
    check::request_order(history);
    check::strong_clock_condition(history);
    check::linearizable(history, budget);
    digests::clock_condition(history);
    programs::echo(history);
    programs::unique_ids(history);
    programs::lin_kv(history, budget);
    for ending in [Ending::Quiet, Ending::TimedOut { stuck_since: TrueTime(1000) }] {
        check::progress(history, ending);
        check::agreement(history, ending);
        digests::progress(history, ending);
        digests::agreement(history, ending);
        programs::broadcast(history, ending);
        programs::exit_status(history, ending);
    }
    for application in [Application::Bank { balance: 1000 }, Application::Termination, Application::Deadlock]
    {
        check::snapshot_consistency(history, application);
        check::stable_property(history, application);
    }
}

fn judge_clocks(history: &History) {
    let mut setup = Setup::default();
    setup.arcs = vec![(NodeId(0), NodeId(1)), (NodeId(1), NodeId(0))];
    setup.configured.diameter = 1;
    setup.configured.kappa = 1e-4;
    setup.periodic = true;
    setup.end = TrueTime(200_000_000);
    let readings = Readings::new(history);
    clocks::clock_skew(history, &readings, &setup);
    clocks::hybrid_bound(history, &readings);
    clocks::resynchronization(history, &readings, &setup);
}

fn show(history: &History) {
    tickline_history::write_jsonl(history, &mut sink()).unwrap();
    tickline_history::write_shiviz(history, &mut sink()).unwrap();
    measure::operations(history);
    measure::messages(history);
    measure::ties_won(history);
    if let Some(((first, _), (last, _))) = history.events().next().zip(history.events().last()) {
        history.relation(first, last).unwrap();
    }
}

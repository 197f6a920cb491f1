//! `bench`: the hot paths on real processes, and the regression gate.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use tickline_netem::units::parse_time;
use tickline_orchestrator::Verdict;
use tickline_orchestrator::bench::{Bench, Change, Results, compare};

use super::destination::{PAGE, RESULTS};
use crate::exit::{Failure, Status};
use crate::signals::Interrupt;
use crate::terminal::{self, ProgressLine};

#[derive(Args)]
pub(crate) struct BenchArguments {
    /// Write the results to this file, which can later serve as a baseline
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Write a page of charts to this file
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Compare with the results in this file, and exit with status 1 on a significant slowdown
    #[arg(long, value_name = "FILE")]
    baseline: Option<PathBuf>,
    /// Measure each benchmark this many times; a noisy host needs more rounds
    #[arg(long, value_name = "N", default_value_t = Bench::default().rounds, value_parser = clap::value_parser!(u32).range(2..=1000))]
    rounds: u32,
    /// Run each measurement for this long, from 50ms to 2s [default: the baseline's, or 100ms]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    length: Option<Duration>,
    /// Run only these benchmarks
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    only: Vec<String>,
}

pub(crate) fn bench(arguments: &BenchArguments) -> Result<Status, Failure> {
    let baseline = arguments.baseline.as_deref().map(Results::read).transpose()?;
    let interrupt = Interrupt::catch()?;
    let mut bench = Bench::default();
    bench.length = arguments
        .length
        .or(baseline.as_ref().map(|stored| Duration::from_nanos(stored.length_ns)))
        .unwrap_or(bench.length);
    bench.rounds = arguments.rounds;
    bench.only = arguments.only.clone();
    bench.node_program = Some(super::own_executable()?);
    bench.interrupt = interrupt.raised.clone();
    if !(50..=2000).contains(&bench.length.as_millis()) {
        return Err(Failure::bad_input("the length of a measurement must be from 50ms to 2s"));
    }
    if let Some(path) = &arguments.json {
        RESULTS.check(path)?;
    }
    if let Some(path) = &arguments.html {
        PAGE.check(path)?;
    }
    if cfg!(debug_assertions) {
        terminal::warning("this is not a release build, so its figures mean little");
    }

    let results = bench.finish(baseline.as_ref(), ProgressLine::for_series());
    if let Some(status) = interrupt.status() {
        return Ok(status);
    }
    let results = results?;
    terminal::print(&terminal::table(&results.cells()))?;
    if let Some(path) = &arguments.html {
        PAGE.write(path, &results.to_html().map_err(Failure::host)?)?;
    }
    if let Some(path) = &arguments.json {
        store(&results, path)?;
    }
    baseline.map_or(Ok(Status::Passed), |baseline| gate(&baseline, &results))
}

fn store(results: &Results, path: &Path) -> Result<(), Failure> {
    RESULTS.write(path, &(serde_json::to_string_pretty(results).map_err(Failure::host)? + "\n"))
}

fn gate(baseline: &Results, results: &Results) -> Result<Status, Failure> {
    let comparison = compare(baseline, results);
    comparison.warnings.iter().for_each(|warning| terminal::warning(warning));
    let row = |change: &Change| {
        let [slowdown, least, most] = [change.slowdown, change.interval.0, change.interval.1]
            .map(|share| format!("{:+.1}%", share * 100.0));
        let finding = match change.verdict {
            Some(Verdict::Pass) => "ok",
            Some(Verdict::Fail) => "SLOWER",
            Some(Verdict::Inconclusive) => "too noisy to tell; raise --rounds",
            None => "not gated",
        };
        vec![change.name.clone(), slowdown, format!("{least} to {most}"), finding.into()]
    };
    let heading = ["against the baseline", "time", "99% interval", ""].map(String::from).to_vec();
    let table =
        terminal::table(&[heading].into_iter().chain(comparison.changes.iter().map(row)).collect::<Vec<_>>());
    terminal::print_before_exit(
        &format!("\n{table}\n{}", terminal::verdict_line(comparison.verdict)),
        comparison.verdict.into(),
    )
}

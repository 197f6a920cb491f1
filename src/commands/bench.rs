//! `bench` measures the hot paths on real processes, and can fail if they are slower than a baseline.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use tickline_netem::units::parse_time;
use tickline_orchestrator::Verdict;
use tickline_orchestrator::bench::{Bench, Change, Results, compare};

use super::destination::{PAGE, RESULTS};
use super::process::own_executable;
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
    let mut bench = configure(arguments, baseline.as_ref())?;
    bench.interrupt = interrupt.raised.clone();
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
    let written = write_results(&results, arguments);
    let status = match baseline {
        Some(baseline) => compare_with_baseline(&baseline, &results)?,
        None => Status::Passed,
    };
    written.map_err(|failure| failure.after(status))?;
    Ok(status)
}

fn write_results(results: &Results, arguments: &BenchArguments) -> Result<(), Failure> {
    terminal::print(&terminal::table(&results.cells()))?;
    if let Some(path) = &arguments.html {
        PAGE.write(path, &results.to_html().map_err(Failure::host)?)?;
    }
    if let Some(path) = &arguments.json {
        let json = serde_json::to_string_pretty(results).map_err(Failure::host)?;
        RESULTS.write(path, &(json + "\n"))?;
    }
    Ok(())
}

fn configure(arguments: &BenchArguments, baseline: Option<&Results>) -> Result<Bench, Failure> {
    let mut bench = Bench::default();
    if let Some(length) = arguments.length {
        bench.length = length;
    } else if let Some(baseline) = baseline {
        bench.length = Duration::from_nanos(baseline.length_ns);
    }
    bench.rounds = arguments.rounds;
    bench.only = arguments.only.clone();
    bench.node_program = Some(own_executable()?);
    if !(50..=2000).contains(&bench.length.as_millis()) {
        return Err(Failure::bad_input("the length of a measurement must be from 50ms to 2s"));
    }
    Ok(bench)
}

fn compare_with_baseline(baseline: &Results, results: &Results) -> Result<Status, Failure> {
    let comparison = compare(baseline, results);
    for warning in &comparison.warnings {
        terminal::warning(warning);
    }
    let heading = ["against the baseline", "time", "99% interval", ""].map(String::from).to_vec();
    let mut rows = vec![heading];
    rows.extend(comparison.changes.iter().map(change_row));
    let text = format!("\n{}\n{}", terminal::table(&rows), terminal::verdict_line(comparison.verdict));
    terminal::print_before_exit(&text, comparison.verdict.into())
}

fn change_row(change: &Change) -> Vec<String> {
    let signed_percent = |share: f64| format!("{:+.1}%", share * 100.0);
    let (min, max) = change.interval;
    let interval = format!("{} to {}", signed_percent(min), signed_percent(max));
    let finding = match change.verdict {
        Some(Verdict::Pass) => "ok",
        Some(Verdict::Fail) => "SLOWER",
        Some(Verdict::Inconclusive) => "too noisy to tell; raise --rounds",
        None => "not gated",
    };
    vec![change.name.clone(), signed_percent(change.slowdown), interval, finding.into()]
}

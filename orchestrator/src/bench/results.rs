//! Benchmark results, as `--json` stores them and `--baseline` reads them.

use std::path::Path;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tickline_history::Span;

use super::kinds::{KINDS, Kind, Pace};
use super::sample::{Sample, Unit};
use crate::Error;
use crate::summary::Percentiles;
use tickline_pages::words;
use tickline_plan::read_text;

const FORMAT: u32 = 1;
const MAX_MB: u64 = 16;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Benchmark {
    pub name: String,
    pub unit: Unit,
    /// What the floor is.
    pub floor_name: String,
    /// Whether a slowdown in it fails a comparison.
    pub gated: bool,
    /// Each figure's median over the samples.
    #[serde(flatten)]
    pub median: Sample,
    /// The median of each sample's value over its floor.
    pub ratio: f64,
    pub samples: Vec<Sample>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Results {
    pub format: u32,
    /// Of tickline.
    pub version: String,
    pub optimized: bool,
    pub cores: usize,
    /// Of one measurement.
    pub length_ns: u64,
    pub benchmarks: Vec<Benchmark>,
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    let middle = values.get(values.len().saturating_sub(1) / 2).zip(values.get(values.len() / 2));
    middle.map_or(0.0, |(low, high)| low.midpoint(*high))
}

impl Benchmark {
    pub(super) fn new(kind: &Kind, samples: Vec<Sample>) -> Self {
        let latencies = || samples.iter().filter_map(|sample| sample.latency_ns);
        let of =
            |figure: fn(Percentiles) -> u64| median(latencies().map(|latency| figure(latency) as f64)) as u64;
        let mut latency_ns = Percentiles::default();
        latency_ns.p50 = of(|at| at.p50);
        latency_ns.p99 = of(|at| at.p99);
        latency_ns.p999 = of(|at| at.p999);
        latency_ns.max = of(|at| at.max);
        Self {
            name: kind.name.into(),
            unit: kind.unit,
            floor_name: kind.floor.into(),
            gated: kind.pace != Pace::Ungated,
            median: Sample {
                value: median(samples.iter().map(|sample| sample.value)),
                floor: median(samples.iter().map(|sample| sample.floor)),
                latency_ns: latencies().next().map(|_| latency_ns),
            },
            ratio: median(samples.iter().map(|sample| sample.value / sample.floor)),
            samples,
        }
    }
}

impl Results {
    pub(super) fn new(length: Duration, benchmarks: Vec<Benchmark>) -> Self {
        Self {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION").into(),
            optimized: !cfg!(debug_assertions),
            cores: std::thread::available_parallelism().map_or(1, usize::from),
            length_ns: length.as_nanos() as u64,
            benchmarks,
        }
    }

    /// Pools further samples of some of the benchmarks with those that are here.
    pub(super) fn extend(&mut self, more: Self) {
        for later in more.benchmarks {
            let kind = KINDS.iter().find(|kind| kind.name == later.name);
            if let Some((kind, known)) =
                kind.zip(self.benchmarks.iter_mut().find(|known| known.name == later.name))
            {
                *known = Benchmark::new(kind, [&known.samples[..], &later.samples].concat());
            }
        }
    }

    /// For people: a heading, and a line of medians for each benchmark.
    pub fn cells(&self) -> Vec<Vec<String>> {
        let heading = ["benchmark", "result", "p50", "p99", "p99.9", "floor", "", "ratio"].map(String::from);
        let cells = |Benchmark { name, unit, floor_name, median, ratio, .. }: &Benchmark| {
            let figure = |value: f64| {
                if *unit == Unit::PerSecond { words::rate(value) } else { Span(value as u64).to_string() }
            };
            let mut cells = vec![name.clone(), figure(median.value)];
            cells.extend(
                median
                    .latency_ns
                    .map(|at| [at.p50, at.p99, at.p999].map(|ns| Span(ns).to_string()))
                    .unwrap_or_default(),
            );
            cells.extend([figure(median.floor), floor_name.clone(), format!("{ratio:.2}")]);
            cells
        };
        [heading.into()].into_iter().chain(self.benchmarks.iter().map(cells)).collect()
    }

    pub fn read(path: &Path) -> Result<Self, Error> {
        let refused =
            |why: &dyn std::fmt::Display| Error::Input(format!("{} is no baseline: {why}", path.display()));
        let stored: serde_json::Value = serde_json::from_str(&read_text(path, MAX_MB).map_err(Error::Input)?)
            .map_err(|error| refused(&error))?;
        if let Some(format) = stored["format"].as_u64().filter(|format| *format != u64::from(FORMAT)) {
            return Err(refused(&format_args!(
                "it has format {format}, and this tickline reads format {FORMAT}; upgrade tickline"
            )));
        }
        let results: Self = serde_json::from_value(stored).map_err(|error| refused(&error))?;
        let is_positive = |sample: &Sample| {
            sample.value > 0.0 && sample.floor > 0.0 && (sample.value / sample.floor).is_normal()
        };
        match results
            .benchmarks
            .iter()
            .find(|benchmark| benchmark.samples.len() < 2 || !benchmark.samples.iter().all(is_positive))
        {
            Some(benchmark) => Err(refused(&format_args!(
                "\"{}\" needs two samples or more, all above zero",
                benchmark.name
            ))),
            None if results.benchmarks.is_empty() => Err(refused(&"it has no benchmarks")),
            None => Ok(results),
        }
    }
}

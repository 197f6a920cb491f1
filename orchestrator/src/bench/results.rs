//! Holds the results of the benchmarks, as `--json` stores them and `--baseline` reads them.

use std::path::Path;
use std::thread;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use tickline_history::Span;
use tickline_judge::summary::Percentiles;
use tickline_pages::words;
use tickline_plan::read_text;
use tickline_store::Error;

use super::catalog::{BENCHMARKS, BenchmarkSpec};
use super::sample::{Sample, Unit};

/// The format version of a baseline file.
const FORMAT: u32 = 1;
const MAX_FILE_MB: u64 = 16;
const COLUMNS: [&str; 8] = ["benchmark", "result", "p50", "p99", "p99.9", "floor", "", "ratio"];

/// The measurements of one benchmark.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Benchmark {
    /// The name of the benchmark, such as `ordering`.
    pub name: String,
    /// The unit of the results and of the floors.
    pub unit: Unit,
    /// What the benchmark's floor is, such as `bare QUIC`.
    pub floor_name: String,
    /// Whether a slowdown in this benchmark fails a comparison.
    pub gated: bool,
    /// The median of each figure over the samples.
    #[serde(flatten)]
    pub median: Sample,
    /// The median ratio of a sample's value to its floor.
    pub ratio: f64,
    /// Every measurement, in the order in which they were taken.
    pub samples: Vec<Sample>,
}

impl Benchmark {
    pub(super) fn new(spec: &BenchmarkSpec, samples: Vec<Sample>) -> Self {
        Self {
            name: spec.name.into(),
            unit: spec.unit,
            floor_name: spec.floor_name.into(),
            gated: spec.class.is_gated(),
            median: Sample {
                value: median(samples.iter().map(|sample| sample.value)),
                floor: median(samples.iter().map(|sample| sample.floor)),
                latency_ns: median_latency_ns(&samples),
            },
            ratio: median(samples.iter().map(Sample::ratio)),
            samples,
        }
    }

    fn cells(&self) -> [String; COLUMNS.len()] {
        let figure = |value: f64| match self.unit {
            Unit::PerSecond => words::rate(value),
            Unit::Nanoseconds => Span(value as u64).to_string(),
        };
        let [p50, p99, p999] = match self.median.latency_ns {
            Some(latency) => [latency.p50, latency.p99, latency.p999].map(|ns| Span(ns).to_string()),
            None => Default::default(),
        };
        [
            self.name.clone(),
            figure(self.median.value),
            p50,
            p99,
            p999,
            figure(self.median.floor),
            self.floor_name.clone(),
            format!("{:.2}", self.ratio),
        ]
    }

    /// Whether a comparison can use these samples. It needs their variance, and the logarithm of each ratio.
    fn is_comparable(&self) -> bool {
        let is_positive =
            |sample: &Sample| sample.value > 0.0 && sample.floor > 0.0 && sample.ratio().is_normal();
        self.samples.len() >= 2 && self.samples.iter().all(is_positive)
    }
}

/// Returns the median, or zero if there are no values.
fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    if values.is_empty() {
        return 0.0;
    }
    values.sort_by(f64::total_cmp);
    let lower_middle = values[(values.len() - 1) / 2];
    let upper_middle = values[values.len() / 2];
    lower_middle.midpoint(upper_middle)
}

/// Returns the median of each percentile, or `None` if no sample has a latency.
fn median_latency_ns(samples: &[Sample]) -> Option<Percentiles> {
    let latencies: Vec<_> = samples.iter().filter_map(|sample| sample.latency_ns).collect();
    if latencies.is_empty() {
        return None;
    }
    let mut medians = Percentiles::default();
    medians.p50 = median(latencies.iter().map(|latency| latency.p50 as f64)) as u64;
    medians.p99 = median(latencies.iter().map(|latency| latency.p99 as f64)) as u64;
    medians.p999 = median(latencies.iter().map(|latency| latency.p999 as f64)) as u64;
    medians.max = median(latencies.iter().map(|latency| latency.max as f64)) as u64;
    Some(medians)
}

/// The results of a run of the benchmarks. Stored as JSON, they can serve as the baseline for a later run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Results {
    /// The format version of the JSON, which is 1.
    pub format: u32,
    /// The version of tickline that was measured.
    pub version: String,
    /// Whether tickline was a release build, which here means one without debug assertions.
    pub optimized: bool,
    /// The number of cores that the benchmarks could use.
    pub cores: usize,
    /// How long one measurement lasted, as [`Bench::length`](crate::bench::Bench::length) set it.
    pub length_ns: u64,
    /// The measurements of each benchmark that ran.
    pub benchmarks: Vec<Benchmark>,
}

impl Results {
    pub(super) fn new(length: Duration, benchmarks: Vec<Benchmark>) -> Self {
        Self {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION").into(),
            optimized: !cfg!(debug_assertions),
            cores: thread::available_parallelism().map_or(1, usize::from),
            length_ns: length.as_nanos() as u64,
            benchmarks,
        }
    }

    /// Adds the samples in `more` to the benchmarks of the same name, and works out their medians again.
    pub(super) fn extend(&mut self, more: Self) {
        for later in more.benchmarks {
            if let Some(spec) = BENCHMARKS.iter().find(|spec| spec.name == later.name)
                && let Some(earlier) = self.benchmarks.iter_mut().find(|earlier| earlier.name == later.name)
            {
                let samples = [earlier.samples.as_slice(), &later.samples].concat();
                *earlier = Benchmark::new(spec, samples);
            }
        }
    }

    /// Returns a table for people to read: a header, and then a line of medians for each benchmark.
    pub fn cells(&self) -> Vec<Vec<String>> {
        let mut lines = vec![COLUMNS.map(String::from).into()];
        for benchmark in &self.benchmarks {
            lines.push(benchmark.cells().into());
        }
        lines
    }

    /// Reads a baseline that `tickline bench --json` wrote. It is an error if the file has another format version,
    /// or if its samples cannot be compared.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let text = read_text(path, MAX_FILE_MB).map_err(Error::Input)?;
        Self::parse(&text).map_err(|why| Error::Input(format!("{} is no baseline: {why}", path.display())))
    }

    fn parse(text: &str) -> Result<Self, String> {
        let stored: Value = serde_json::from_str(text).map_err(|error| error.to_string())?;
        if let Some(format) = stored["format"].as_u64()
            && format != u64::from(FORMAT)
        {
            return Err(format!(
                "it has format {format}, and this tickline reads format {FORMAT}; upgrade tickline"
            ));
        }
        let results: Self = serde_json::from_value(stored).map_err(|error| error.to_string())?;
        if results.benchmarks.is_empty() {
            return Err("it has no benchmarks".into());
        }
        if let Some(benchmark) = results.benchmarks.iter().find(|benchmark| !benchmark.is_comparable()) {
            return Err(format!("\"{}\" needs two samples or more, all above zero", benchmark.name));
        }
        Ok(results)
    }
}

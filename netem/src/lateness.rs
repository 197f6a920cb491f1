//! How much delay the shim added to what the link model asked for.

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

/// How long after their time packets left.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Lateness {
    pub p50: u64,
    pub p99: u64,
    pub max: u64,
}

pub(crate) struct LatenessHistogram(Histogram<u64>);

impl LatenessHistogram {
    pub(crate) fn new() -> std::io::Result<Self> {
        Histogram::new_with_max(3_600_000_000_000, 2).map(Self).map_err(std::io::Error::other)
    }

    pub(crate) fn record(&mut self, late_ns: u64) {
        self.0.saturating_record(late_ns);
    }

    pub(crate) fn finish(&self) -> Lateness {
        let [p50, p99, max] = [0.5, 0.99, 1.0].map(|quantile| self.0.value_at_quantile(quantile));
        Lateness { p50, p99, max }
    }
}

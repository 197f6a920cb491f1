//! How much delay the shim added to what the link model asked for.

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

/// Lateness of more than an hour is recorded as an hour.
const MAX_LATENESS_NS: u64 = 3_600_000_000_000;
const SIGNIFICANT_DIGITS: u8 = 2;

/// How long after they were due packets were delivered, in nanoseconds and to two significant digits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Lateness {
    /// The median lateness.
    pub p50: u64,
    /// The lateness that 99% of packets did not exceed.
    pub p99: u64,
    /// The greatest lateness.
    pub max: u64,
}

pub(crate) struct LatenessHistogram(Histogram<u64>);

impl LatenessHistogram {
    pub(crate) fn new() -> std::io::Result<Self> {
        Histogram::new_with_max(MAX_LATENESS_NS, SIGNIFICANT_DIGITS).map(Self).map_err(std::io::Error::other)
    }

    pub(crate) fn record(&mut self, late_ns: u64) {
        self.0.saturating_record(late_ns);
    }

    pub(crate) fn finish(&self) -> Lateness {
        Lateness {
            p50: self.0.value_at_quantile(0.5),
            p99: self.0.value_at_quantile(0.99),
            max: self.0.value_at_quantile(1.0),
        }
    }
}

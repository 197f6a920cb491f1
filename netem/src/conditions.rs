//! What is asked of one direction of a link.

use std::sync::Arc;
use std::time::Duration;

use crate::units::{Share, format_time};
use crate::{Distribution, Invalid, Loss, Trace};

/// Longer than any network on Earth, and short enough that a slip such as `20m` for `20ms` is caught.
const MAX_DELAY: Duration = Duration::from_secs(300);
/// The IPv4 and UDP headers, which count against an MTU.
pub(crate) const HEADER_BYTES: usize = 28;

/// A correlation is the chance that a packet repeats the draw of the one before. That makes an effect
/// bursty and leaves its rate as stated.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Conditions {
    pub delay: Duration,
    pub jitter: Duration,
    pub distribution: Distribution,
    pub delay_correlation: Share,
    /// Whether jitter holds a packet back behind earlier ones, and so reorders nothing.
    pub keep_order: bool,
    /// The chance that a packet skips the delay, once `gap - 1` have been delayed since the last that did.
    pub reorder: Share,
    pub reorder_correlation: Share,
    pub gap: u32,
    pub loss: Loss,
    pub loss_correlation: Share,
    /// Whether `loss` marks an ECN-capable packet in place of losing it.
    pub ecn: bool,
    pub duplicate: Share,
    pub duplicate_correlation: Share,
    pub corrupt: Share,
    pub corrupt_correlation: Share,
    /// In bits a second, of UDP payload plus `overhead` bytes a packet.
    pub rate: Option<u64>,
    pub trace: Option<Arc<Trace>>,
    pub overhead: u32,
    /// The packets that may wait for `rate` or `trace`.
    pub queue: u32,
    /// The largest IP packet that passes.
    pub mtu: u32,
    /// Whether a partition drops everything.
    pub cut: bool,
}

impl Default for Conditions {
    fn default() -> Self {
        Self {
            delay: Duration::ZERO,
            jitter: Duration::ZERO,
            distribution: Distribution::Uniform,
            delay_correlation: Share::NONE,
            keep_order: false,
            reorder: Share::NONE,
            reorder_correlation: Share::NONE,
            gap: 1,
            loss: Loss::Independent(Share::NONE),
            loss_correlation: Share::NONE,
            ecn: false,
            duplicate: Share::NONE,
            duplicate_correlation: Share::NONE,
            corrupt: Share::NONE,
            corrupt_correlation: Share::NONE,
            rate: None,
            trace: None,
            overhead: 0,
            queue: 1000,
            mtu: 65_535,
            cut: false,
        }
    }
}

impl Conditions {
    /// Says which key makes no sense, alone or beside the others, and why.
    pub fn validate(&self) -> Result<(), (&'static str, Invalid)> {
        let too_long = format!("is more than the limit of {}", format_time(MAX_DELAY));
        let stuck = "cannot be 100%, or every packet would repeat the first one's draw";
        let independent = matches!(self.loss, Loss::Independent(_));
        let overfull = matches!(self.loss, Loss::FourState { p13, p14, p31, p32, .. } if p13 > p14.complement() || p31 > p32.complement());
        let faults = [
            (self.delay > MAX_DELAY, "delay", too_long.as_str()),
            (self.jitter > MAX_DELAY, "jitter", &too_long),
            (
                self.reorder > Share::NONE && self.most_delay().is_zero(),
                "reorder",
                "lets packets skip the delay, and there is none; give a delay, or set reorder to 0%",
            ),
            (self.gap == 0, "gap", "must be at least 1"),
            (self.queue == 0, "queue", "must be at least 1"),
            (self.rate == Some(0), "rate", "must be more than zero; to stop all packets, use a loss of 100%"),
            (
                self.rate.is_some() && self.trace.is_some(),
                "trace",
                "and rate both set the capacity; keep one of them",
            ),
            (self.mtu < 68, "mtu", "must be at least 68"),
            (overfull, "loss", "has chances of leaving one state that add up to more than 100%"),
            (
                !independent && self.loss_correlation > Share::NONE,
                "loss_correlation",
                "does not apply to a loss model",
            ),
            (self.delay_correlation == Share::ALL, "delay_correlation", stuck),
            (self.reorder_correlation == Share::ALL, "reorder_correlation", stuck),
            (self.loss_correlation == Share::ALL, "loss_correlation", stuck),
            (self.duplicate_correlation == Share::ALL, "duplicate_correlation", stuck),
            (self.corrupt_correlation == Share::ALL, "corrupt_correlation", stuck),
        ];
        faults
            .into_iter()
            .find(|fault| fault.0)
            .map_or(Ok(()), |(_, key, why)| Err((key, Invalid(format!("{key} {why}")))))
    }

    /// No packet crosses the link faster than this.
    pub fn least_delay(&self) -> Duration {
        if self.reorder > Share::NONE { Duration::ZERO } else { Duration::from_nanos(self.delay_ns_at(0.0)) }
    }

    /// No packet is delayed longer than this, apart from waiting for capacity.
    pub fn most_delay(&self) -> Duration {
        Duration::from_nanos(self.delay_ns_at(1.0))
    }

    /// The delay that this fraction of packets stays under. A negative draw is zero.
    pub(crate) fn delay_ns_at(&self, fraction: f64) -> u64 {
        let jitter_ns = self.jitter.as_nanos() as f64 * self.distribution.quantile(fraction);
        (self.delay.as_nanos() as u64).saturating_add_signed(jitter_ns as i64)
    }

    /// The mean and standard deviation of the delay, counting the packets that skip it.
    pub fn delay_moments(&self) -> (Duration, Duration) {
        const STEPS: u32 = 2000;
        let delays =
            (0..STEPS).map(|step| self.delay_ns_at((f64::from(step) + 0.5) / f64::from(STEPS)) as f64);
        let (delays, skipping): (Vec<f64>, _) = (delays.collect(), self.reorder_share());
        let average = |of: &dyn Fn(f64) -> f64| {
            delays.iter().map(|delay| of(*delay)).sum::<f64>() / f64::from(STEPS) * (1.0 - skipping)
                + of(0.0) * skipping
        };
        let mean = average(&|delay| delay);
        let deviation = average(&|delay| (delay - mean).powi(2)).sqrt();
        (Duration::from_nanos(mean.round() as u64), Duration::from_nanos(deviation.round() as u64))
    }

    /// The long-run share of packets that skip the delay.
    pub fn reorder_share(&self) -> f64 {
        1.0 / (f64::from(self.gap) - 1.0 + 1.0 / self.reorder.fraction())
    }
}

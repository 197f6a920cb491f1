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
        if self.delay > MAX_DELAY {
            return invalid("delay", &over_max_delay());
        }
        if self.jitter > MAX_DELAY {
            return invalid("jitter", &over_max_delay());
        }
        if self.reorder > Share::NONE && self.most_delay().is_zero() {
            return invalid(
                "reorder",
                "lets packets skip the delay, and there is none; give a delay, or set reorder to 0%",
            );
        }
        if self.gap == 0 {
            return invalid("gap", "must be at least 1");
        }
        self.validate_capacity()?;
        self.validate_loss()?;
        self.validate_correlations()
    }

    fn validate_capacity(&self) -> Validation {
        if self.queue == 0 {
            return invalid("queue", "must be at least 1");
        }
        if self.rate == Some(0) {
            return invalid("rate", "must be more than zero; to stop all packets, use a loss of 100%");
        }
        if self.rate.is_some() && self.trace.is_some() {
            return invalid("trace", "and rate both set the capacity; keep one of them");
        }
        if self.mtu < 68 {
            return invalid("mtu", "must be at least 68");
        }
        Ok(())
    }

    fn validate_loss(&self) -> Validation {
        if let Loss::FourState { p13, p14, p31, p32, .. } = self.loss
            && (p13 > p14.complement() || p31 > p32.complement())
        {
            return invalid("loss", "has chances of leaving one state that add up to more than 100%");
        }
        let takes_correlation = match self.loss {
            Loss::Independent(_) => true,
            Loss::GilbertElliott { .. } | Loss::FourState { .. } => false,
        };
        if !takes_correlation && self.loss_correlation > Share::NONE {
            return invalid("loss_correlation", "does not apply to a loss model");
        }
        Ok(())
    }

    fn validate_correlations(&self) -> Validation {
        let correlations = [
            ("delay_correlation", self.delay_correlation),
            ("reorder_correlation", self.reorder_correlation),
            ("loss_correlation", self.loss_correlation),
            ("duplicate_correlation", self.duplicate_correlation),
            ("corrupt_correlation", self.corrupt_correlation),
        ];
        for (key, correlation) in correlations {
            if correlation == Share::ALL {
                return invalid(key, "cannot be 100%, or every packet would repeat the first one's draw");
            }
        }
        Ok(())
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
        let delay_ns_at_step = |step| self.delay_ns_at((f64::from(step) + 0.5) / f64::from(STEPS)) as f64;
        let delays_ns: Vec<f64> = (0..STEPS).map(delay_ns_at_step).collect();
        let skip_share = self.reorder_share();
        let expected_value = |value_of: &dyn Fn(f64) -> f64| {
            let if_delayed = delays_ns.iter().copied().map(value_of).sum::<f64>() / f64::from(STEPS);
            if_delayed * (1.0 - skip_share) + value_of(0.0) * skip_share
        };
        let mean_ns = expected_value(&|delay_ns| delay_ns);
        let deviation_ns = expected_value(&|delay_ns| (delay_ns - mean_ns).powi(2)).sqrt();
        (Duration::from_nanos(mean_ns.round() as u64), Duration::from_nanos(deviation_ns.round() as u64))
    }

    /// The long-run share of packets that skip the delay.
    pub fn reorder_share(&self) -> f64 {
        1.0 / (f64::from(self.gap) - 1.0 + 1.0 / self.reorder.fraction())
    }
}

/// An error holds the name of the invalid field, and the message for the user.
type Validation = Result<(), (&'static str, Invalid)>;

fn invalid(key: &'static str, why: &str) -> Validation {
    Err((key, Invalid(format!("{key} {why}"))))
}

fn over_max_delay() -> String {
    format!("is more than the limit of {}", format_time(MAX_DELAY))
}

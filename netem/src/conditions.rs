//! What is asked of one direction of a link.

use std::sync::Arc;
use std::time::Duration;

use crate::units::{Share, format_time};
use crate::{Bottleneck, Distribution, Invalid, Loss, Trace};

/// The limit is longer than any delay on Earth, and short enough to catch a slip such as `20m` for `20ms`.
const MAX_DELAY: Duration = Duration::from_secs(300);
/// The size of the IPv4 and UDP headers, which count against an MTU.
pub(crate) const HEADER_BYTES: usize = 28;

/// What one direction of a link does to its packets. The default does nothing to them.
///
/// A correlation is the chance that a packet repeats the draw of the one before. That makes an effect bursty
/// and leaves its rate as stated.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Conditions {
    /// The one-way delay, before jitter is added.
    pub delay: Duration,
    /// The scale of the random variation in the delay. [`Distribution`] says what it means for each shape.
    pub jitter: Duration,
    /// The shape of the jitter.
    pub distribution: Distribution,
    /// The chance that a packet repeats the previous packet's draw for jitter.
    pub delay_correlation: Share,
    /// Whether jitter holds a packet back behind earlier ones, and so reorders nothing. A `rate`, a `trace` or a
    /// `slot` has the same effect.
    pub keep_order: bool,
    /// The chance that a packet skips the delay, once `gap - 1` have been delayed since the last that did. Such a
    /// packet also waits for neither capacity nor a slot.
    pub reorder: Share,
    /// The chance that a packet repeats the previous packet's draw for `reorder`.
    pub reorder_correlation: Share,
    /// At most one in this many consecutive packets skips the delay. It must be at least 1.
    pub gap: u32,
    /// The model that decides which packets are lost.
    pub loss: Loss,
    /// The chance that a packet repeats the previous packet's draw for loss. It applies only to
    /// [`Loss::Independent`].
    pub loss_correlation: Share,
    /// Whether `loss` marks an ECN-capable packet in place of losing it.
    pub ecn: bool,
    /// The chance that a packet is copied. The copy draws its own loss and delay.
    pub duplicate: Share,
    /// The chance that a packet repeats the previous packet's draw for `duplicate`.
    pub duplicate_correlation: Share,
    /// The chance that one bit of a packet's payload is flipped.
    pub corrupt: Share,
    /// The chance that a packet repeats the previous packet's draw for `corrupt`.
    pub corrupt_correlation: Share,
    /// The capacity in bits a second, counting the UDP payload plus `overhead` bytes a packet. `None` sets no
    /// limit.
    pub rate: Option<u64>,
    /// A capacity that varies over time. It cannot be combined with `rate`.
    pub trace: Option<Arc<Trace>>,
    /// The bytes that are added to each packet's size for `rate` or `trace`.
    pub overhead: u32,
    /// The size in bytes of the cells in which packets are sent. A packet takes up whole cells. Zero means no cells.
    pub cell_size: u32,
    /// The bytes that are added to each cell.
    pub cell_overhead: u32,
    /// The number of packets that may wait for `rate` or `trace`, or for slots of limited size. Further ones are
    /// dropped.
    pub queue: u32,
    /// How long a slot takes to come. After its delay, a packet waits for the next slot, and leaves together with
    /// the others in it. There are no slots if this and `slot_jitter` are zero.
    pub slot: Duration,
    /// The scale of the random variation in `slot`.
    pub slot_jitter: Duration,
    /// The shape of `slot_jitter`.
    pub slot_distribution: Distribution,
    /// The number of packets that fill a slot. Zero sets no limit.
    pub slot_packets: u32,
    /// The number of bytes that fill a slot, counted as for `rate`. Zero sets no limit.
    pub slot_bytes: u32,
    /// The size in bytes of the largest IP packet that passes, including 28 bytes of IPv4 and UDP headers.
    pub mtu: u32,
    /// Whether a partition drops everything.
    pub cut: bool,
    /// The bottleneck that packets pass before the link. A shim applies it, and a [`Link`](crate::Link) alone
    /// does not.
    pub uplink: Option<Bottleneck>,
    /// The bottleneck that packets pass after the link. A shim applies it, and a [`Link`](crate::Link) alone
    /// does not.
    pub downlink: Option<Bottleneck>,
    /// Other conditions for the packets of some ports, of which the first that matches applies. Only a shim that
    /// carries IP packets applies them.
    pub ports: Vec<PortConditions>,
}

/// The conditions that the TCP and UDP packets from or to one port get, in place of those of their link.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PortConditions {
    /// The source or destination port.
    pub port: u16,
    /// What happens to the port's packets. If the rate and the trace are the link's, they share the link's queue.
    /// The link's own `uplink`, `downlink` and `ports` apply, and those in here are ignored.
    pub conditions: Conditions,
}

impl PortConditions {
    /// Gives a port its own conditions.
    pub fn new(port: u16, conditions: Conditions) -> Self {
        Self { port, conditions }
    }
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
            cell_size: 0,
            cell_overhead: 0,
            queue: 1000,
            slot: Duration::ZERO,
            slot_jitter: Duration::ZERO,
            slot_distribution: Distribution::Uniform,
            slot_packets: 0,
            slot_bytes: 0,
            mtu: 65_535,
            cut: false,
            uplink: None,
            downlink: None,
            ports: Vec::new(),
        }
    }
}

impl Conditions {
    /// Checks each field, alone and against the others. An error holds the name of the first invalid field,
    /// and a message that says why it is invalid.
    pub fn validate(&self) -> Result<(), (&'static str, Invalid)> {
        if self.delay > MAX_DELAY {
            return invalid("delay", &over_max_delay());
        }
        if self.jitter > MAX_DELAY {
            return invalid("jitter", &over_max_delay());
        }
        if self.slot > MAX_DELAY {
            return invalid("slot", &over_max_delay());
        }
        if self.slot_jitter > MAX_DELAY {
            return invalid("slot_jitter", &over_max_delay());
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

    /// Whether packets can have to wait for capacity, so that their delay may exceed
    /// [`most_delay`](Self::most_delay).
    pub fn has_limited_capacity(&self) -> bool {
        self.rate.is_some() || self.trace.is_some() || self.has_limited_slots()
    }

    pub(crate) fn has_slots(&self) -> bool {
        !self.slot.is_zero() || !self.slot_jitter.is_zero()
    }

    pub(crate) fn has_limited_slots(&self) -> bool {
        self.has_slots() && (self.slot_packets > 0 || self.slot_bytes > 0)
    }

    /// Returns the bytes of capacity that a packet with this much payload takes up.
    pub fn counted_bytes(&self, payload_bytes: usize) -> u64 {
        let bytes = payload_bytes as u64 + u64::from(self.overhead);
        if self.cell_size == 0 {
            return bytes;
        }
        let cells = bytes.div_ceil(self.cell_size.into());
        let cell_bytes = u64::from(self.cell_size) + u64::from(self.cell_overhead);
        // The limit keeps sums over many packets from overflowing.
        cells.saturating_mul(cell_bytes).min(u32::MAX.into())
    }

    /// Returns the minimum delay. No packet crosses the link faster. Slots add nothing to it, because a packet may
    /// be ready just as one comes.
    pub fn least_delay(&self) -> Duration {
        if self.reorder > Share::NONE { Duration::ZERO } else { Duration::from_nanos(self.delay_ns_at(0.0)) }
    }

    /// Returns the maximum delay, counting the wait for one slot but not any wait for capacity.
    pub fn most_delay(&self) -> Duration {
        Duration::from_nanos(self.delay_ns_at(1.0).saturating_add(self.slot_ns_at(1.0)))
    }

    /// Returns the delay that this fraction of packets stays under. A negative delay counts as zero.
    pub(crate) fn delay_ns_at(&self, fraction: f64) -> u64 {
        let jitter_ns = self.jitter.as_nanos() as f64 * self.distribution.quantile(fraction);
        (self.delay.as_nanos() as u64).saturating_add_signed(jitter_ns as i64)
    }

    /// Returns the time within which this fraction of slots comes. A negative time counts as zero.
    pub(crate) fn slot_ns_at(&self, fraction: f64) -> u64 {
        let jitter_ns = self.slot_jitter.as_nanos() as f64 * self.slot_distribution.quantile(fraction);
        (self.slot.as_nanos() as u64).saturating_add_signed(jitter_ns as i64)
    }

    /// Returns the mean and the standard deviation of the delay, counting the packets that skip it.
    ///
    /// They are those of a packet that has the link to itself. It waits behind no other packet, and for a whole slot.
    pub fn delay_moments(&self) -> (Duration, Duration) {
        let (delay_mean, delay_variance) = mean_and_variance(|fraction| self.delay_ns_at(fraction));
        let (slot_mean, slot_variance) = mean_and_variance(|fraction| self.slot_ns_at(fraction));
        // The two draws are independent, so their variances add up.
        let held_mean = delay_mean + slot_mean;
        let held_variance = delay_variance + slot_variance;
        let skip_share = self.reorder_share();
        let mean_ns = (1.0 - skip_share) * held_mean;
        let deviation_ns = ((1.0 - skip_share) * (held_variance + skip_share * held_mean.powi(2))).sqrt();
        (Duration::from_nanos(mean_ns.round() as u64), Duration::from_nanos(deviation_ns.round() as u64))
    }

    /// Returns the long-run share of packets that skip the delay, from 0 to 1.
    pub fn reorder_share(&self) -> f64 {
        1.0 / (f64::from(self.gap) - 1.0 + 1.0 / self.reorder.fraction())
    }
}

/// Returns the mean and the variance of the distribution that has these quantiles.
fn mean_and_variance(quantile: impl Fn(f64) -> u64) -> (f64, f64) {
    const STEPS: u32 = 2000;
    let value_at = |step| quantile((f64::from(step) + 0.5) / f64::from(STEPS)) as f64;
    let values: Vec<f64> = (0..STEPS).map(value_at).collect();
    let mean = values.iter().sum::<f64>() / f64::from(STEPS);
    let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / f64::from(STEPS);
    (mean, variance)
}

/// An error holds the name of the invalid field, and the message for the user.
type Validation = Result<(), (&'static str, Invalid)>;

fn invalid(key: &'static str, why: &str) -> Validation {
    Err((key, Invalid(format!("{key} {why}"))))
}

fn over_max_delay() -> String {
    format!("is more than the limit of {}", format_time(MAX_DELAY))
}

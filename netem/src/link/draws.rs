//! The random part of a packet's fate.
//!
//! A draw is a hash of the seed, the link, the effect and the packet's number. So it does not depend on
//! other links, on other effects, or on how many draws came before.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::units::Share;
use crate::{Conditions, Loss};

/// What a draw decides. The numbers are part of what a seed means, and must never change.
#[derive(Clone, Copy)]
enum DrawKind {
    Delay = 0,
    Reorder = 1,
    Loss = 2,
    Duplicate = 3,
    Corrupt = 4,
    LossState = 5,
    CorruptBit = 6,
    Slot = 7,
}

const DRAW_KINDS: usize = 8;
/// This bit is set on a kind to get the draw that decides whether that kind's previous draw is repeated.
const REPEAT_FLAG: u8 = 0x80;

/// The states 1 to 4 of the four-state model. The Gilbert-Elliott model uses `BurstLoss` as its bad state.
#[derive(Clone, Copy, Debug, PartialEq)]
enum LossState {
    Good,
    BurstDelivery,
    BurstLoss,
    IsolatedLoss,
}

/// The draws for one sequence of packets. A link's originals are one sequence, and its duplicates are
/// another.
#[derive(Debug)]
pub(super) struct Draws {
    seed: u64,
    sequence: u64,
    packet: u64,
    /// The previous draw of each kind, which a correlation may repeat.
    last: [Option<f64>; DRAW_KINDS],
    loss_state: LossState,
    delayed_in_a_row: u32,
}

impl Draws {
    pub(super) fn new(seed: u64, sequence: u64) -> Self {
        Self {
            seed,
            sequence,
            packet: 0,
            last: [None; DRAW_KINDS],
            loss_state: LossState::Good,
            delayed_in_a_row: 0,
        }
    }

    /// Returns independent draws for the packets of one port. A link's own sequences fit in 33 bits.
    pub(super) fn for_port(&self, port: u16) -> Self {
        Self::new(self.seed, self.sequence | (u64::from(port) + 1) << 40)
    }

    pub(super) fn next_packet(&mut self) {
        self.packet += 1;
    }

    /// Returns the current packet's draw of this kind, which is a number in `0..1`.
    fn uniform(&self, kind: u8) -> f64 {
        let mut input = [kind; 17];
        input[..8].copy_from_slice(&self.sequence.to_le_bytes());
        input[8..16].copy_from_slice(&self.packet.to_le_bytes());
        // An `f64` holds 53 bits exactly.
        let top_bits = xxh3_64_with_seed(&input, self.seed) >> 11;
        top_bits as f64 / (1u64 << 53) as f64
    }

    fn correlated(&mut self, kind: DrawKind, correlation: Share) -> f64 {
        let repeats =
            correlation > Share::NONE && self.uniform(kind as u8 | REPEAT_FLAG) < correlation.fraction();
        let draw = match self.last[kind as usize] {
            Some(last) if repeats => last,
            Some(_) | None => self.uniform(kind as u8),
        };
        self.last[kind as usize] = Some(draw);
        draw
    }

    fn happens(&mut self, kind: DrawKind, chance: Share, correlation: Share) -> bool {
        chance > Share::NONE && self.correlated(kind, correlation) < chance.fraction()
    }

    pub(super) fn delay_ns(&mut self, conditions: &Conditions) -> u64 {
        if conditions.jitter.is_zero() {
            return conditions.delay.as_nanos() as u64;
        }
        conditions.delay_ns_at(self.correlated(DrawKind::Delay, conditions.delay_correlation))
    }

    /// Returns how long a slot takes to come, should this packet need a new one.
    pub(super) fn slot_wait_ns(&self, conditions: &Conditions) -> u64 {
        if conditions.slot_jitter.is_zero() {
            return conditions.slot.as_nanos() as u64;
        }
        conditions.slot_ns_at(self.uniform(DrawKind::Slot as u8))
    }

    pub(super) fn skips_delay(&mut self, conditions: &Conditions) -> bool {
        let skips = self.delayed_in_a_row >= conditions.gap.saturating_sub(1)
            && self.happens(DrawKind::Reorder, conditions.reorder, conditions.reorder_correlation);
        self.delayed_in_a_row = if skips { 0 } else { self.delayed_in_a_row.saturating_add(1) };
        skips
    }

    pub(super) fn is_duplicated(&mut self, conditions: &Conditions) -> bool {
        self.happens(DrawKind::Duplicate, conditions.duplicate, conditions.duplicate_correlation)
    }

    pub(super) fn corrupt_bit(&mut self, conditions: &Conditions, bytes: usize) -> Option<usize> {
        let is_corrupted =
            self.happens(DrawKind::Corrupt, conditions.corrupt, conditions.corrupt_correlation);
        if !is_corrupted || bytes == 0 {
            return None;
        }
        let bits = (bytes * 8) as f64;
        Some((self.uniform(DrawKind::CorruptBit as u8) * bits) as usize)
    }

    pub(super) fn is_lost(&mut self, conditions: &Conditions) -> bool {
        use LossState::{BurstDelivery, BurstLoss, Good, IsolatedLoss};
        match conditions.loss {
            Loss::Independent(chance) => self.happens(DrawKind::Loss, chance, conditions.loss_correlation),
            Loss::GilbertElliott { p, r, bad, good } => {
                // The packet meets the loss of the state that it finds, and then the state may change.
                let was_good = match self.loss_state {
                    Good => true,
                    BurstDelivery | BurstLoss | IsolatedLoss => false,
                };
                let change_chance = if was_good { p } else { r };
                if self.happens(DrawKind::LossState, change_chance, Share::NONE) {
                    self.loss_state = if was_good { BurstLoss } else { Good };
                }
                let loss_chance = if was_good { good } else { bad };
                self.happens(DrawKind::Loss, loss_chance, Share::NONE)
            }
            Loss::FourState { p13, p31, p32, p23, p14 } => {
                let draw = self.uniform(DrawKind::LossState as u8);
                self.loss_state = match self.loss_state {
                    Good if draw < p14.fraction() => IsolatedLoss,
                    Good if draw < p14.fraction() + p13.fraction() => BurstLoss,
                    BurstDelivery if draw < p23.fraction() => BurstLoss,
                    BurstLoss if draw < p32.fraction() => BurstDelivery,
                    BurstLoss if draw < p32.fraction() + p31.fraction() => Good,
                    IsolatedLoss => Good,
                    unchanged @ (Good | BurstDelivery | BurstLoss) => unchanged,
                };
                match self.loss_state {
                    BurstLoss | IsolatedLoss => true,
                    Good | BurstDelivery => false,
                }
            }
        }
    }
}

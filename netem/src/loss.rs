//! The models of loss, which are those of `tc`.

use crate::units::Share;

/// How a link decides which packets to lose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    /// Each packet is lost with this chance.
    Independent(Share),
    /// The link moves between a good and a bad state, each with its own chance of loss.
    GilbertElliott {
        /// The chance, at each packet, of moving from the good state to the bad.
        p: Share,
        /// The chance, at each packet, of moving from the bad state to the good.
        r: Share,
        /// The chance that a packet is lost in the bad state.
        bad: Share,
        /// The chance that a packet is lost in the good state.
        good: Share,
    },
    /// The link moves between four states, and loses packets in states 3 and 4.
    ///
    /// State 1 is a good period, 2 is a delivery within a burst of losses, and 3 is a loss within a burst.
    /// State 4 is an isolated loss, which always leads back to state 1.
    FourState {
        /// The chance of moving from state 1 to state 3, which starts a burst.
        p13: Share,
        /// The chance of moving from state 3 to state 1, which ends a burst.
        p31: Share,
        /// The chance of moving from state 3 to state 2, so that a packet is delivered within a burst.
        p32: Share,
        /// The chance of moving from state 2 to state 3, so that the losses of a burst resume.
        p23: Share,
        /// The chance of moving from state 1 to state 4, which loses a single packet.
        p14: Share,
    },
}

impl Loss {
    /// Makes a Gilbert-Elliott model. As in `tc`, `r` defaults to the complement of `p`, `bad` to 100% and
    /// `good` to 0%.
    pub fn gilbert_elliott(p: Share, [r, bad, good]: [Option<Share>; 3]) -> Self {
        let bad = bad.unwrap_or(Share::ALL);
        let good = good.unwrap_or(Share::NONE);
        Self::GilbertElliott { p, r: r.unwrap_or(p.complement()), bad, good }
    }

    /// Makes a four-state model. As in `tc`, `p31` defaults to the complement of `p13`, `p23` to 100%, and
    /// `p32` and `p14` to 0%.
    pub fn four_state(p13: Share, [p31, p32, p23, p14]: [Option<Share>; 4]) -> Self {
        Self::FourState {
            p13,
            p31: p31.unwrap_or(p13.complement()),
            p32: p32.unwrap_or(Share::NONE),
            p23: p23.unwrap_or(Share::ALL),
            p14: p14.unwrap_or(Share::NONE),
        }
    }

    /// Returns the long-run share of packets that are lost, from 0 to 1.
    pub fn mean(self) -> f64 {
        match self {
            Self::Independent(share) => share.fraction(),
            Self::GilbertElliott { p: Share::NONE, good, .. } => good.fraction(),
            Self::GilbertElliott { p, r, bad, good } => {
                (p.fraction() * bad.fraction() + r.fraction() * good.fraction())
                    / (p.fraction() + r.fraction())
            }
            Self::FourState { p13: Share::NONE, p14, .. } => p14.fraction() / (1.0 + p14.fraction()),
            Self::FourState { p13, p31, p32, p23, p14 } => {
                let [p13, p31, p32, p23, p14] = [p13, p31, p32, p23, p14].map(Share::fraction);
                // Where state 2 cannot be reached, p23 does not matter.
                let p23 = if p32 == 0.0 { 1.0 } else { p23 };
                // These weights are proportional to the time spent in states 1 to 4.
                let good = p31 * p23;
                let burst_delivery = p13 * p32;
                let burst_loss = p13 * p23;
                let isolated_loss = p14 * p31 * p23;
                (burst_loss + isolated_loss) / (good + burst_delivery + burst_loss + isolated_loss)
            }
        }
    }
}

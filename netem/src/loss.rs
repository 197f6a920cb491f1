//! The models of loss, which are those of `tc`.

use crate::units::Share;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    Independent(Share),
    /// `p` leads from the good state to the bad, and `r` back. `bad` and `good` are the loss in each.
    GilbertElliott {
        p: Share,
        r: Share,
        bad: Share,
        good: Share,
    },
    /// `pij` leads from state i to j. 1 is a calm, 2 a delivery in a burst, 3 a loss in one, 4 a lone loss.
    FourState {
        p13: Share,
        p31: Share,
        p32: Share,
        p23: Share,
        p14: Share,
    },
}

impl Loss {
    /// The Gilbert-Elliott model, with `tc`'s defaults for what is not given.
    pub fn gilbert_elliott(p: Share, [r, bad, good]: [Option<Share>; 3]) -> Self {
        let bad = bad.unwrap_or(Share::ALL);
        let good = good.unwrap_or(Share::NONE);
        Self::GilbertElliott { p, r: r.unwrap_or(p.complement()), bad, good }
    }

    /// The four-state model, with `tc`'s defaults for what is not given.
    pub fn four_state(p13: Share, [p31, p32, p23, p14]: [Option<Share>; 4]) -> Self {
        Self::FourState {
            p13,
            p31: p31.unwrap_or(p13.complement()),
            p32: p32.unwrap_or(Share::NONE),
            p23: p23.unwrap_or(Share::ALL),
            p14: p14.unwrap_or(Share::NONE),
        }
    }

    /// The share of packets lost in the long run.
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

//! The shapes that jitter can have.

use std::fmt;
use std::str::FromStr;

use crate::Invalid;

/// How jitter is spread around the delay. No draw is further from the delay than four times the jitter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Distribution {
    /// The delay is spread evenly within plus or minus the jitter.
    #[default]
    Uniform,
    /// The delay is normally distributed, with the jitter as its standard deviation.
    Normal,
    /// The delay has a long upper tail, as in Linux's `pareto` table.
    Pareto,
    /// The variation is one quarter normal and three quarters Pareto, as in Linux's `paretonormal` table.
    ParetoNormal,
}

impl Distribution {
    const NAMES: [(Self, &str); 4] = [
        (Self::Uniform, "uniform"),
        (Self::Normal, "normal"),
        (Self::Pareto, "pareto"),
        (Self::ParetoNormal, "paretonormal"),
    ];

    /// Returns the multiple of the jitter below which this fraction of draws lies. As on Linux, the result is
    /// limited to plus or minus 4.
    pub(crate) fn quantile(self, fraction: f64) -> f64 {
        let pareto = || (1.0 / libm::cbrt(1.0 - fraction) - 1.5) * 4.0 / 3.0;
        let value = match self {
            Self::Uniform => 2.0 * fraction - 1.0,
            Self::Normal => normal_quantile(fraction),
            Self::Pareto => pareto(),
            Self::ParetoNormal => 0.25 * normal_quantile(fraction) + 0.75 * pareto(),
        };
        value.clamp(-4.0, 4.0)
    }
}

/// Approximates a quantile of the standard normal distribution, to within 0.00045, by formula 26.2.23 of
/// Abramowitz and Stegun.
fn normal_quantile(fraction: f64) -> f64 {
    let tail = fraction.min(1.0 - fraction).max(1e-9);
    let t = libm::sqrt(-2.0 * libm::log(tail));
    let numerator = 2.515517 + t * (0.802853 + t * 0.010328);
    let denominator = 1.0 + t * (1.432788 + t * (0.189269 + t * 0.001308));
    let distance = t - numerator / denominator;
    distance.min(4.0).copysign(fraction - 0.5)
}

impl FromStr for Distribution {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        for (distribution, name) in Self::NAMES {
            if name.eq_ignore_ascii_case(text.trim()) {
                return Ok(distribution);
            }
        }
        Err(Invalid(format!(
            "there is no distribution \"{text}\"; use uniform, normal, pareto or paretonormal"
        )))
    }
}

impl fmt::Display for Distribution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(Self::NAMES[*self as usize].1)
    }
}

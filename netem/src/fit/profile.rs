//! Joins the fitted delay and loss into a profile, and writes it as TOML.

use std::fmt;
use std::time::Duration;

use super::comments::Comments;
use super::delay;
use super::loss::Losses;
use super::pings::Pings;
use super::sample::Sample;
use crate::units::{Share, format_time};
use crate::{Conditions, Invalid, Loss};

/// Fewer round trips say next to nothing about jitter.
const MIN_REPLIES: usize = 10;
const HOW_TO_PING: &str =
    "save the output of `ping -c 1000 -i 0.2 HOST`, or on Windows of `ping -n 1000 HOST`";

/// The conditions that reproduce some pings when they apply in both directions. It displays as a profile file.
#[derive(Debug)]
pub struct Profile {
    conditions: Conditions,
    comments: Comments,
}

impl Profile {
    /// Fits the link model to the pings. An error means that there are too few.
    pub fn fit(pings: &Pings) -> Result<Self, Invalid> {
        require_enough(pings)?;
        let delays = delay::fit(&Sample::before_rounding(&pings.readings));
        let losses = Losses::count(&pings.runs);
        let mut conditions = Conditions {
            delay: time(delays[0].delay_ms),
            jitter: time(delays[0].jitter_ms),
            loss: match losses.gilbert_elliott() {
                Some((p, r)) => Loss::gilbert_elliott(share(p)?, [Some(share(r)?), None, None]),
                None => Loss::Independent(share(losses.one_way_share())?),
            },
            // Each of the two links multiplies the number of packets by one plus this chance.
            duplicate: share((1.0 + pings.duplicates as f64 / losses.answered as f64).sqrt() - 1.0)?,
            ..Conditions::default()
        };
        if !conditions.jitter.is_zero() {
            conditions.distribution = delays[0].distribution;
        }
        conditions.validate().map_err(|(_, why)| Invalid(format!("the fitted {why}")))?;
        Ok(Self { conditions, comments: Comments::new(pings, &delays, &losses) })
    }

    /// Returns the conditions of one direction.
    pub fn conditions(&self) -> &Conditions {
        &self.conditions
    }

    /// Returns the ways in which the profile does not reproduce the pings. Its comments have them too.
    pub fn warnings(&self) -> &[String] {
        &self.comments.warnings
    }
}

impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Conditions { delay, jitter, distribution, loss, duplicate, .. } = self.conditions;
        writeln!(f, "# {}", self.comments.title)?;
        writeln!(f, "delay = \"{}\"", format_time(delay))?;
        if !jitter.is_zero() {
            writeln!(f, "jitter = \"{}\"\ndistribution = \"{distribution}\"", format_time(jitter))?;
        }
        if let Loss::GilbertElliott { p, r, .. } = loss {
            writeln!(f, "loss = {{ model = \"gilbert-elliott\", p = \"{p}\", r = \"{r}\" }}")?;
        } else if let Loss::Independent(chance) = loss {
            writeln!(f, "loss = \"{chance}\"")?;
        }
        if duplicate > Share::NONE {
            writeln!(f, "duplicate = \"{duplicate}\"")?;
        }
        write!(f, "\n{}", self.comments)
    }
}

fn require_enough(pings: &Pings) -> Result<(), Invalid> {
    let sent = pings.sent();
    let timed = pings.readings.len();
    let why = if timed >= MIN_REPLIES {
        return Ok(());
    } else if sent == 0 {
        format!("found no pings; {HOW_TO_PING}")
    } else if pings.answered() == 0 {
        format!("no ping was answered, of {sent} sent, so there is no delay to fit; ping a host that answers")
    } else if timed == 0 {
        "no reply shows its time; keep ping's lines whole, and give -s a size of at least 16".into()
    } else {
        format!("too few pings: a fit needs {MIN_REPLIES} replies, and this has {timed}; {HOW_TO_PING}")
    };
    Err(Invalid(why))
}

/// Rounds to a whole number with at most this many significant digits.
fn rounded(value: f64, digits: u32) -> u64 {
    let whole = value.round() as u64;
    let unit = 10u64.pow((whole.max(1).ilog10() + 1).saturating_sub(digits));
    (whole + unit / 2) / unit * unit
}

fn time(ms: f64) -> Duration {
    Duration::from_micros(rounded(ms * 1000.0, 4))
}

fn share(fraction: f64) -> Result<Share, Invalid> {
    format!("{}ppb", rounded(fraction.min(1.0) * 1e9, 3)).parse()
}

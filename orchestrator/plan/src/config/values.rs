//! The values that a config writes as text: keywords, times, shares, rates, sizes and names.

use std::fmt;
use std::time::Duration;

use tickline_history::CheckName;
use tickline_netem::Distribution;
use tickline_netem::units::{Share, format_time, parse_rate, parse_size, parse_time};

use super::keyword::{find_keyword, keywords};
use super::text_value::as_text;

keywords!(
    /// Where the nodes run.
    pub BackendKind {
        /// Each node is a process on this host.
        Process = "process",
        /// Each node is a process in a network namespace of its own.
        Netns = "netns",
        /// Each node is a container on one Docker engine.
        Docker = "docker",
        /// Each node is a service of a Docker Swarm.
        Swarm = "swarm",
    }
);
keywords!(
    /// How tickline speaks to a user's program.
    pub Protocol {
        /// The program exchanges Maelstrom's JSON lines on its standard input and output.
        Maelstrom = "maelstrom",
        /// The program opens its own sockets, and clients can reach it only through an adapter.
        None = "none",
    }
);
keywords!(
    /// Whether the nodes record every event, or only a digest.
    pub(crate) RecordMode { Full = "full", Digest = "digest" }
);
keywords!(
    /// The congestion controller of QUIC.
    pub(crate) Congestion { Cubic = "cubic", NewReno = "newreno", Bbr = "bbr" }
);
keywords!(
    /// The kind of clock that gives events their timestamps.
    pub(crate) ClockKind { Logical = "logical", Physical = "physical", Hybrid = "hybrid" }
);
keywords!(
    /// The rule that orders events with the same timestamp.
    pub(crate) TieBreak { Id = "id", Rotating = "rotating" }
);
keywords!(
    /// The shape of the graph over which nodes send sync messages.
    pub(crate) Shape { Mesh = "mesh", Ring = "ring", Line = "line", Star = "star" }
);
keywords!(
    /// A model of loss that comes in bursts.
    pub(crate) LossModelKind { GilbertElliott = "gilbert-elliott", FourState = "four-state" }
);

fn error_message(error: impl fmt::Display) -> String {
    error.to_string()
}

/// A length of time, which displays as a config writes it, such as `20ms`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Time(pub Duration);

impl Time {
    pub(crate) const fn ms(milliseconds: u64) -> Self {
        Self(Duration::from_millis(milliseconds))
    }
}

as_text!(
    Time,
    "a time, such as \"20ms\"",
    |text| parse_time(text).map(Self).map_err(error_message),
    |time| format_time(time.0)
);

/// Returns 1 or -1, and the text after the sign. Unicode's minus sign is accepted too.
fn split_sign(text: &str) -> (i64, &str) {
    match text.strip_prefix(['-', '\u{2212}']) {
        Some(rest) => (-1, rest),
        None => (1, text.strip_prefix('+').unwrap_or(text)),
    }
}

/// A time that may be negative, in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SignedTime(pub(crate) i64);

as_text!(
    SignedTime,
    "a time, such as \"-20ms\"",
    |text| {
        let (sign, magnitude) = split_sign(text);
        let magnitude = Time::read(magnitude)?.0;
        let magnitude_ns = i64::try_from(magnitude.as_nanos()).map_err(|_| format!("{text} is too large"))?;
        Ok(Self(sign * magnitude_ns))
    },
    |time| {
        let sign = if time.0 < 0 { "-" } else { "" };
        let magnitude = Time(Duration::from_nanos(time.0.unsigned_abs()));
        format!("{sign}{magnitude}")
    }
);

/// A share or a probability, from 0% to 100%.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Percent(pub(crate) Share);

as_text!(Percent, "a share, such as \"1%\"", |text| text.parse().map(Self).map_err(error_message), |share| {
    share.0.to_string()
});

/// An error in a clock's rate, in parts per billion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Drift(pub(crate) i64);

as_text!(
    Drift,
    "a drift, such as \"100ppm\"",
    |text| {
        let (sign, magnitude) = split_sign(text);
        let magnitude_ppb = Percent::read(magnitude)?.0.ppb();
        Ok(Self(sign * i64::from(magnitude_ppb)))
    },
    |drift| format!("{}ppm", drift.0 as f64 / 1e3)
);

/// A bandwidth in bits a second. `None` is unlimited.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Rate(pub(crate) Option<u64>);

as_text!(
    Rate,
    "a rate, such as \"10Mbit\"",
    |text| {
        if text.eq_ignore_ascii_case("unlimited") {
            return Ok(Self(None));
        }
        let bits_per_second = parse_rate(text).map_err(error_message)?;
        Ok(Self(Some(bits_per_second)))
    },
    |rate| match rate.0 {
        Some(bits_per_second) => format!("{bits_per_second}bit/s"),
        None => "unlimited".to_owned(),
    }
);

/// The distribution from which a link's jitter is drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct JitterDistribution(pub(crate) Distribution);

as_text!(
    JitterDistribution,
    "a distribution, such as \"normal\"",
    |text| text.parse().map(Self).map_err(error_message),
    |distribution| distribution.0.to_string()
);

/// The number of a node, which is written as `n0`, `n1` and so on. The cluster may not have that node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct NodeName(pub(crate) u16);

as_text!(
    NodeName,
    "a node's name, such as \"n0\"",
    |text| match parse_node_number(text) {
        Some(number) => Ok(Self(number)),
        None => Err(format!("there is no node \"{text}\"; nodes are named \"n0\", \"n1\" and so on")),
    },
    |node| format!("n{}", node.0)
);

fn parse_node_number(name: &str) -> Option<u16> {
    let digits = name.strip_prefix(['n', 'N'])?;
    // `parse` alone would accept a plus sign.
    if !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    digits.parse().ok()
}

/// A check that a config names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct NamedCheck(pub(crate) CheckName);

as_text!(
    NamedCheck,
    "a check's name, such as \"progress\"",
    |text| {
        let checks: Vec<_> = CheckName::all().collect();
        let position = find_keyword(text, &check_names())?;
        Ok(Self(checks[position]))
    },
    |check| check.0.as_str(),
    one of check_names()
);

fn check_names() -> Vec<&'static str> {
    CheckName::all().map(CheckName::as_str).collect()
}

/// An amount of memory, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Size(pub(crate) u64);

const BYTES_PER_MIB: u64 = 1 << 20;

as_text!(
    Size,
    "a size, such as \"256MB\"",
    |text| parse_size(text).map(Self).map_err(error_message),
    |size| if size.0.is_multiple_of(BYTES_PER_MIB) {
        format!("{}MiB", size.0 / BYTES_PER_MIB)
    } else {
        format!("{}B", size.0)
    }
);

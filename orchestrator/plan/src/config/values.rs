//! The values that a config spells as text: times, shares, rates, names and keywords.

use std::fmt;
use std::time::Duration;

use serde::de::{self, Deserializer, Visitor};
use tickline_history::CheckName;
use tickline_netem::units::{Share, format_time, parse_rate, parse_size, parse_time};

use super::keyword::find_keyword;

/// A value that is written as text, and reads back exactly from its `Display`.
pub(crate) trait TextValue: fmt::Display + Sized {
    fn read(text: &str) -> Result<Self, String>;
}

struct TextVisitor<'a, T> {
    expected: &'a str,
    read: &'a dyn Fn(&str) -> Result<T, String>,
}

impl<T> Visitor<'_> for TextVisitor<'_, T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.expected)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        (self.read)(text.trim()).map_err(E::custom)
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }
}

/// Passes a string to `read`. It passes a bare number too, so that `read` can say which unit is missing.
pub(super) fn read_as_text<'de, T, D: Deserializer<'de>>(
    deserializer: D,
    expected: &str,
    read: &dyn Fn(&str) -> Result<T, String>,
) -> Result<T, D::Error> {
    deserializer.deserialize_any(TextVisitor { expected, read })
}

/// Makes a type read from text and write as text: in a config, in its schema and in messages.
macro_rules! as_text {
    ($name:ident, $expected:expr, |$text:ident| $read:expr, |$value:ident| $write:expr $(, one of $words:expr)?) => {
        impl schemars::JsonSchema for $name {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
                schemars::json_schema!({ "type": "string", "description": $expected $(, "enum": $words)? })
            }
        }

        impl $crate::config::values::TextValue for $name {
            fn read($text: &str) -> Result<Self, String> {
                $read
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                let $value = self;
                f.pad(&$write)
            }
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let read = <Self as $crate::config::values::TextValue>::read;
                $crate::config::values::read_as_text(deserializer, $expected, &read)
            }
        }
    };
}
pub(super) use as_text;

/// Declares an enum of keywords. The first is the default.
macro_rules! keywords {
    (
        $(#[$doc:meta])*
        $visibility:vis $name:ident { $first:ident = $first_word:literal $(, $variant:ident = $word:literal)* $(,)? }
    ) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        $visibility enum $name {
            #[doc = concat!("A config spells this `", $first_word, "`.")]
            #[default]
            $first,
            $(#[doc = concat!("A config spells this `", $word, "`.")] $variant),*
        }

        impl $name {
            pub(crate) const ALL: &[Self] = &[Self::$first, $(Self::$variant),*];
            pub(crate) const WORDS: &[&str] = &[$first_word, $($word),*];

            pub(crate) fn word(self) -> &'static str {
                Self::WORDS[self as usize]
            }
        }

        $crate::config::values::as_text!(
            $name,
            concat!("a keyword in quotes, such as \"", $first_word, "\""),
            |text| Ok(Self::ALL[$crate::config::find_keyword(text, Self::WORDS)?]),
            |value| value.word(),
            one of Self::WORDS
        );
    };
}
pub(super) use keywords;

keywords!(
    /// Where the nodes run.
    pub BackendKind { Process = "process", Netns = "netns", Docker = "docker", Swarm = "swarm" }
);
keywords!(
    /// How tickline speaks to a user's program.
    pub Protocol { Maelstrom = "maelstrom", None = "none" }
);
keywords!(pub(crate) RecordMode { Full = "full", Digest = "digest" });
keywords!(pub(crate) Congestion { Cubic = "cubic", NewReno = "newreno", Bbr = "bbr" });
keywords!(pub(crate) ClockKind { Logical = "logical", Physical = "physical", Hybrid = "hybrid" });
keywords!(pub(crate) TieBreak { Id = "id", Rotating = "rotating" });
keywords!(pub(crate) Shape { Mesh = "mesh", Ring = "ring", Line = "line", Star = "star" });
keywords!(pub(crate) LossModelKind { GilbertElliott = "gilbert-elliott", FourState = "four-state" });

fn error_message(error: impl fmt::Display) -> String {
    error.to_string()
}

/// A length of time, which displays as a config spells it.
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
    |time| { format_time(time.0) }
);

fn split_sign(text: &str) -> (i64, &str) {
    match text.strip_prefix(['-', '\u{2212}']) {
        Some(rest) => (-1, rest),
        None => (1, text.strip_prefix('+').unwrap_or(text)),
    }
}

fn sign(value: i64) -> &'static str {
    if value < 0 { "-" } else { "" }
}

/// A time that may be negative, in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SignedTime(pub(crate) i64);

as_text!(
    SignedTime,
    "a time, such as \"-20ms\"",
    |text| {
        let (sign, size) = split_sign(text);
        let ns = i64::try_from(Time::read(size)?.0.as_nanos()).map_err(|_| format!("{text} is too large"))?;
        Ok(Self(sign * ns))
    },
    |shift| format!("{}{}", sign(shift.0), Time(Duration::from_nanos(shift.0.unsigned_abs())))
);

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
        let (sign, size) = split_sign(text);
        Ok(Self(sign * i64::from(Percent::read(size)?.0.ppb())))
    },
    |drift| format!("{}ppm", drift.0 as f64 / 1e3)
);

/// In bits a second, if there is a limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Rate(pub(crate) Option<u64>);

as_text!(
    Rate,
    "a rate, such as \"10Mbit\"",
    |text| if text.eq_ignore_ascii_case("unlimited") {
        Ok(Self(None))
    } else {
        parse_rate(text).map(|bits| Self(Some(bits))).map_err(error_message)
    },
    |rate| rate.0.map_or("unlimited".to_owned(), |bits| format!("{bits}bit/s"))
);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct JitterDistribution(pub(crate) tickline_netem::Distribution);

as_text!(
    JitterDistribution,
    "a distribution, such as \"normal\"",
    |text| text.parse().map(Self).map_err(error_message),
    |spread| { spread.0.to_string() }
);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct NodeName(pub(crate) u16);

as_text!(
    NodeName,
    "a node's name, such as \"n0\"",
    |text| {
        let digits =
            text.strip_prefix(['n', 'N']).filter(|rest| rest.bytes().all(|byte| byte.is_ascii_digit()));
        let number = digits.and_then(|digits| digits.parse().ok());
        number
            .map(Self)
            .ok_or_else(|| format!("there is no node \"{text}\"; nodes are named \"n0\", \"n1\" and so on"))
    },
    |node| format!("n{}", node.0)
);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct NamedCheck(pub(crate) CheckName);

as_text!(
    NamedCheck,
    "a check's name, such as \"progress\"",
    |text| {
        let checks: Vec<_> = CheckName::all().collect();
        let names: Vec<_> = checks.iter().map(|check| check.as_str()).collect();
        Ok(Self(checks[find_keyword(text, &names)?]))
    },
    |check| check.0.as_str(),
    one of CheckName::all().map(CheckName::as_str).collect::<Vec<_>>()
);

/// In bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Size(pub(crate) u64);

as_text!(
    Size,
    "a size, such as \"256MB\"",
    |text| parse_size(text).map(Self).map_err(error_message),
    |size| {
        if size.0.is_multiple_of(1 << 20) { format!("{}MiB", size.0 >> 20) } else { format!("{}B", size.0) }
    }
);

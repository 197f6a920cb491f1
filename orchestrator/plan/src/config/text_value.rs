//! How a type is read from a string in a config, and written back as one.

use std::fmt;

use serde::de::{self, Deserializer, Visitor};

/// A value that is written as text, and reads back exactly from its `Display`.
pub(crate) trait TextValue: fmt::Display + Sized {
    /// Parses a value. An error is a message for the user.
    fn read(text: &str) -> Result<Self, String>;
}

struct TextVisitor<'a, T> {
    /// What the value should have been, for the error about a wrong type.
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

/// Makes a type appear as text in a config, in its schema and in messages.
///
/// The arguments are the type, a description of a valid value, how to parse one, and how to write one. An optional
/// `one of WORDS` lists every valid value for the schema.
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

        impl $crate::config::text_value::TextValue for $name {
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
                let read = <Self as $crate::config::text_value::TextValue>::read;
                $crate::config::text_value::read_as_text(deserializer, $expected, &read)
            }
        }
    };
}
pub(super) use as_text;

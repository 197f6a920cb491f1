//! Reads one key that a sweep varies, and its values.

use std::str::FromStr;

/// A key of the config, and the values that a sweep gives it.
///
/// It is parsed from `KEY=A,B,C`, as in `network.loss=0%,5%`. A comma inside quotes or brackets is part of a value.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Axis {
    /// The key, such as `network.loss`.
    pub key: String,
    /// The values, each written as it would be in an override.
    pub values: Vec<String>,
}

impl FromStr for Axis {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let usage = "write KEY=A,B,..., as in network.loss=0%,5%";
        let (key, list) = text.split_once('=').ok_or(usage)?;
        let values = split_values(list);
        if values.iter().any(String::is_empty) {
            return Err(format!("a value is empty; {usage}"));
        }
        Ok(Self { key: key.trim().into(), values })
    }
}

/// Splits a list at each comma that is outside quotes and brackets, and trims the parts.
fn split_values(list: &str) -> Vec<String> {
    let mut values = Vec::new();
    let mut value_start = 0;
    let mut bracket_depth = 0;
    let mut open_quote = None;
    for (offset, character) in list.char_indices() {
        if let Some(quote) = open_quote {
            if character == quote {
                open_quote = None;
            }
            continue;
        }
        match character {
            '"' | '\'' => open_quote = Some(character),
            '[' | '{' => bracket_depth += 1,
            ']' | '}' => bracket_depth -= 1,
            ',' if bracket_depth == 0 => {
                values.push(list[value_start..offset].trim().into());
                value_start = offset + 1;
            }
            _ => {}
        }
    }
    values.push(list[value_start..].trim().into());
    values
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_bare_comma_divides_values() {
        let axis: Axis = "a.b = 1, ['n0', 'n1'],\"x,'y\" ,{p=1,r=2}".parse().unwrap();
        assert_eq!(axis.key, "a.b");
        assert_eq!(axis.values, ["1", "['n0', 'n1']", "\"x,'y\"", "{p=1,r=2}"]);
        assert!("a=1,,2".parse::<Axis>().is_err());
        assert!("a".parse::<Axis>().is_err());
    }
}

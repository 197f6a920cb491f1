//! One thing that a sweep varies.

use std::str::FromStr;

/// A key and the values that it takes, written `KEY=A,B,C`. A comma inside quotes or brackets divides nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Axis {
    pub key: String,
    pub values: Vec<String>,
}

impl FromStr for Axis {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let usage = "write KEY=A,B,..., as in network.loss=0%,5%";
        let (key, list) = text.split_once('=').ok_or(usage)?;
        let (mut depth, mut quote) = (0, None);
        let divides = |letter: char| {
            match (quote, letter) {
                (Some(open), _) => quote = Some(open).filter(|open| *open != letter),
                (None, '"' | '\'') => quote = Some(letter),
                (None, '[' | '{') => depth += 1,
                (None, ']' | '}') => depth -= 1,
                (None, ',') => return depth == 0,
                _ => {}
            }
            false
        };
        let values: Vec<String> = list.split(divides).map(|value| value.trim().into()).collect();
        if values.iter().any(String::is_empty) {
            return Err(format!("a value is empty; {usage}"));
        }
        Ok(Self { key: key.trim().into(), values })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_bare_comma_divides_values() {
        let axis: Axis = "a.b = 1, ['n0', 'n1'],\"x,'y\" ,{p=1,r=2}".parse().unwrap();
        assert_eq!(
            (axis.key.as_str(), axis.values.join("|").as_str()),
            ("a.b", "1|['n0', 'n1']|\"x,'y\"|{p=1,r=2}")
        );
        assert!("a=1,,2".parse::<Axis>().is_err() && "a".parse::<Axis>().is_err());
    }
}

//! Lengths of time as people read them.

use std::fmt;

/// A length of time in nanoseconds, which is shown to three significant figures in a fitting unit.
#[derive(Clone, Copy, Debug)]
pub struct Span(pub u64);

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (unit, unit_ns) = match self.0 {
            0 => return f.pad("0"),
            1..1_000 => return f.pad(&format!("{} ns", self.0)),
            1_000..999_500 => ("us", 1e3),
            999_500..999_500_000 => ("ms", 1e6),
            _ => ("s", 1e9),
        };
        let value = self.0 as f64 / unit_ns;
        let decimals = if value < 9.995 {
            2
        } else if value < 99.95 {
            1
        } else {
            0
        };
        f.pad(&format!("{value:.decimals$} {unit}"))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn spans_have_three_figures() {
        let shown =
            [0, 999, 1_234, 40_120_000, 999_999, 125_000_000_000].map(|ns| super::Span(ns).to_string());
        assert_eq!(shown, ["0", "999 ns", "1.23 us", "40.1 ms", "1.00 ms", "125 s"]);
    }
}

//! The coloured lines that give a result: a verdict, a check, or one of the doctor's findings.

use anstyle::Style;
use tickline_history::{Check, Outcome};
use tickline_orchestrator::{Role, Verdict};

use super::figures::count;
use super::style::{BAD, GOOD, UNSURE};
use super::wrapped;

pub(crate) fn verdict_line(verdict: Verdict) -> String {
    let style = match verdict {
        Verdict::Pass => GOOD,
        Verdict::Fail => BAD,
        Verdict::Inconclusive => UNSURE,
    };
    format!("{style}{}{style:#}\n", verdict.to_string().to_uppercase())
}

pub(crate) fn finding(subject: &str, is_good: bool, text: &str) -> String {
    let (style, word) = if is_good { (GOOD, "ok") } else { (UNSURE, "no") };
    format!("{subject:<16}{style}{word}{style:#}  {}", wrapped(&" ".repeat(20), text).trim_start())
}

/// Describes one check: a line for its result, followed by its witness and its note if it has them.
pub(crate) fn check(check: &Check, role: Role) -> String {
    let (style, aside) = style_and_aside(check, role);
    let found = if check.violations > 0 {
        format!(", violations: {}", count(check.violations))
    } else {
        String::new()
    };
    let mut text = format!(
        "  {:<24}{style}{:<10}{style:#}{} {}{found}{aside}\n",
        check.name,
        check.result,
        count(check.examined),
        check.unit
    );
    if let Some(witness) = &check.witness {
        text += &wrapped("      ", &witness.text);
    }
    if let Some(note) = &check.note {
        text += &wrapped("      ", note);
    }
    text
}

/// The colour of a check's result, and the remark that ends its line. Both depend on what was expected.
fn style_and_aside(check: &Check, role: Role) -> (Style, &'static str) {
    let must_fail = match role {
        Role::Ignored => return (Style::new(), " (ignored)"),
        Role::MustFail => true,
        Role::MustHold | _ => false,
    };
    match check.result {
        Outcome::Held if must_fail => (BAD, " (expected to fail)"),
        Outcome::Held => (GOOD, ""),
        Outcome::Violated if must_fail && check.malformed == 0 => (GOOD, " (as expected)"),
        Outcome::Violated => (BAD, ""),
        Outcome::Unknown => (UNSURE, ""),
    }
}

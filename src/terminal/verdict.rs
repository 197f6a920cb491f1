//! The coloured lines that give a result: a verdict, a check, or one of the doctor's findings.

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

pub(crate) fn check(check: &Check, role: Role) -> String {
    let (style, aside) = match (check.result, role) {
        (_, Role::Ignored) => (anstyle::Style::new(), " (ignored)"),
        (Outcome::Unknown, _) => (UNSURE, ""),
        (Outcome::Violated, Role::MustFail) if check.malformed == 0 => (GOOD, " (as expected)"),
        (Outcome::Held, Role::MustFail) => (BAD, " (expected to fail)"),
        (Outcome::Held, _) => (GOOD, ""),
        (Outcome::Violated, _) => (BAD, ""),
    };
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
    let details = check.witness.iter().map(|witness| &witness.text).chain(&check.note);
    text.extend(details.map(|detail| wrapped("      ", detail)));
    text
}

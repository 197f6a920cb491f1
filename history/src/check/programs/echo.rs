//! Each reply repeats its request.

use super::exchange::{doubt_if_untested, exchanges};
use crate::check::Tally;
use crate::{Check, CheckName, History};

/// Checks that each successful reply to an `echo` request is an `echo_ok` with the same `echo`.
pub fn echo(history: &History) -> Check {
    let mut tally = Tally::new(CheckName::Echo);
    let exchanges = exchanges(history);
    for exchange in exchanges.iter().filter(|exchange| exchange.is_ok("echo")) {
        tally.examined += 1;
        let witness = || exchange.wrong_reply(history, "an echo_ok with the same `echo`");
        match exchange.field("echo") {
            None => tally.malformed(witness),
            Some(echo) if *echo != exchange.request["echo"] => tally.violation(witness),
            Some(_) => {}
        }
    }
    doubt_if_untested(tally.finish(), history, &exchanges)
}

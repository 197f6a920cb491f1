//! Each reply repeats its request.

use super::exchange::{exchanges, finish};
use crate::check::Tally;
use crate::{Check, CheckName, History};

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
    finish(tally.finish(), history, &exchanges)
}

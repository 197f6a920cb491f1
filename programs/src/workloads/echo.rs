//! The `echo` workload: the program must send back the text that it was given.

use serde::{Deserialize, Serialize};
use tickline_history::CheckName;
use tickline_history::check::programs;

use crate::workload::{ClientCheck, ClientWorkload, WorkloadContext};

pub(super) struct Echo;

#[derive(Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(super) enum EchoRequest {
    Echo { echo: String },
}

fn request(number: u64) -> EchoRequest {
    EchoRequest::Echo { echo: format!("Please echo {number}") }
}

impl ClientWorkload for Echo {
    const NAME: &str = "echo";
    const CHECKS: &[ClientCheck] = &[ClientCheck {
        name: CheckName::Echo,
        needs_every_history: false,
        run: |input| programs::echo(input.history),
    }];

    type Request = EchoRequest;

    fn new(_: &WorkloadContext) -> Self {
        Self
    }

    fn next_request(&mut self, unique: u64) -> EchoRequest {
        request(unique)
    }

    fn final_requests(&self, _phase: usize) -> Vec<EchoRequest> {
        vec![request(0)]
    }

    fn final_attempt(_: EchoRequest, unique: u64) -> EchoRequest {
        request(unique)
    }
}

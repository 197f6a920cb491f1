//! The `unique-ids` workload: the cluster must never give out the same id twice.

use serde::{Deserialize, Serialize};
use tickline_history::CheckName;
use tickline_history::check::programs;

use crate::workload::{ClientCheck, ClientWorkload, WorkloadContext};

pub(super) struct UniqueIds;

#[derive(Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(super) enum IdRequest {
    Generate,
}

impl ClientWorkload for UniqueIds {
    const NAME: &str = "unique-ids";
    const CHECKS: &[ClientCheck] = &[ClientCheck {
        name: CheckName::UniqueIds,
        needs_every_history: false,
        run: |input| programs::unique_ids(input.history),
    }];

    type Request = IdRequest;

    fn new(_: &WorkloadContext) -> Self {
        Self
    }

    fn next_request(&mut self, _unique: u64) -> IdRequest {
        IdRequest::Generate
    }

    fn final_requests(&self, _phase: usize) -> Vec<IdRequest> {
        vec![IdRequest::Generate]
    }
}

//! The list of client workloads. Each is one module that implements `ClientWorkload`.

mod broadcast;
mod echo;
mod lin_kv;
mod unique_ids;

use crate::workload::WorkloadDefinition;

/// Every client workload, in the order in which error messages name them.
pub static ALL: &[WorkloadDefinition] = &[
    WorkloadDefinition::of::<echo::Echo>(),
    WorkloadDefinition::of::<unique_ids::UniqueIds>(),
    WorkloadDefinition::of::<broadcast::Broadcast>(),
    WorkloadDefinition::of::<lin_kv::LinKv>(),
];

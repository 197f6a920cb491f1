//! A user's own program, in place of the built-in node.

mod commands;
mod node_program;
mod placeholders;
mod validation;

use std::path::Path;

use self::commands::check_commands;
pub(crate) use self::commands::command_key;
pub(crate) use self::node_program::setup;
use self::validation::{check_with_program, check_without_program};
use crate::config::values::{Drift, Protocol, Time};
use crate::config::{ClocksTable, ClusterTable, Config, Problems, WorkloadKind};
use crate::limits::DAY;

/// Checks the keys of a user's program, and fills in their defaults.
///
/// Afterwards `cluster.protocol` is set exactly when there is a program.
pub(crate) fn plan(config: &mut Config, nodes: u16, folder: &Path, problems: &mut Problems) {
    if !has_any_command(&config.cluster) {
        check_without_program(config, problems);
        config.cluster.protocol = None;
        return;
    }
    let cluster = &mut config.cluster;
    let default_protocol = if cluster.adapter.is_some() { Protocol::None } else { Protocol::Maelstrom };
    let protocol = *cluster.protocol.get_or_insert(default_protocol);
    cluster.directory = Some(match &cluster.directory {
        Some(directory) => folder.join(directory),
        None => folder.into(),
    });
    let ready_timeout = *cluster.ready_timeout.get_or_insert(default_ready_timeout(protocol));
    problems.check_time("cluster.ready_timeout", ready_timeout, Time::ms(1)..=DAY);
    let has_clients = match protocol {
        Protocol::Maelstrom => true,
        Protocol::None => cluster.adapter.is_some(),
    };
    if !has_clients {
        config.workload.kind.get_or_insert(WorkloadKind::None);
    }
    use_perfect_clocks(config, problems);
    check_commands(config, nodes, problems);
    check_with_program(config, protocol, has_clients, problems);
}

fn has_any_command(cluster: &ClusterTable) -> bool {
    cluster.command.is_some() || cluster.node.iter().any(|table| table.command.is_some())
}

fn default_ready_timeout(protocol: Protocol) -> Time {
    match protocol {
        Protocol::Maelstrom => Time::ms(10_000),
        Protocol::None => Time::ms(30_000),
    }
}

/// Replaces `[clocks]` by clocks with no offset and no drift, because a user's program reads the host's clock.
fn use_perfect_clocks(config: &mut Config, problems: &mut Problems) {
    let perfect = ClocksTable {
        offset: Time::ms(0),
        drift: Drift(0),
        sync: false,
        sync_period: Some(Time::ms(100)),
        ..ClocksTable::default()
    };
    // A config that tickline wrote already has the perfect clocks, and deserves no remark.
    if config.clocks != ClocksTable::default() && config.clocks != perfect {
        problems.remark("[clocks] has no effect on a program of your own, which reads the host's clock");
    }
    config.clocks = perfect;
}

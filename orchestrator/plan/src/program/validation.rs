//! Refuses the keys that do not suit a user's program, or that need a program when the config has none.

use tickline_programs::workloads;

use crate::config::values::{BackendKind, Protocol};
use crate::config::{ClusterTable, Config, Problems, WorkloadKind, given_keys};

/// The keys of `[cluster]` that only apply to a user's program.
const PROGRAM_KEYS: &[&str] =
    &["protocol", "directory", "adapter", "ready", "ready_port", "ready_timeout", "must_exit"];

/// Checks a config that gives no node a command.
pub(super) fn check_without_program(config: &Config, problems: &mut Problems) {
    let cluster_keys = given_keys(&config.cluster);
    if let Some(key) = cluster_keys.iter().find(|key| PROGRAM_KEYS.contains(&key.as_str()))
        && problems.is_valid("cluster.command")
    {
        problems.refuse(&format!("cluster.{key}"), "it is for a program of your own; add cluster.command");
    }
    let Some(kind) = config.workload.kind else { return };
    if kind.is_for_programs() {
        let message = format!(
            "the {kind} workload drives a program of your own; name it, as in [\"python3\", \"node.py\"]"
        );
        problems.refuse("cluster.command", message);
    } else if kind == WorkloadKind::Custom && config.cluster.binary.is_none() {
        problems.refuse(
            "cluster.binary",
            "the custom workload needs a node of your own, built with `tickline_node::replicate`",
        );
    }
}

/// Checks a config that has a program. `has_clients` says whether clients have a way to reach that program.
pub(super) fn check_with_program(
    config: &Config,
    protocol: Protocol,
    has_clients: bool,
    problems: &mut Problems,
) {
    let cluster = &config.cluster;
    check_protocol(cluster, protocol, problems);
    check_ready_port(cluster, problems);
    if has_clients && any_node_must_exit(cluster) {
        problems.refuse("cluster.must_exit", "a program that serves clients must keep running; remove it");
    }
    check_workload_kind(config.workload.kind, has_clients, problems);
    if config.expect.max_skew.is_some() {
        problems.refuse(
            "expect.max_skew",
            "a program of your own reads the host's clock, so there is no skew to judge",
        );
    }
}

fn check_protocol(cluster: &ClusterTable, protocol: Protocol, problems: &mut Problems) {
    match protocol {
        Protocol::None => {
            if !carries_ip_packets(cluster.backend) {
                problems.refuse(
                    "cluster.backend",
                    "a program that does its own networking needs netns or docker",
                );
            }
        }
        Protocol::Maelstrom => {
            if cluster.adapter.is_some() {
                problems.refuse(
                    "cluster.adapter",
                    "a Maelstrom node speaks for itself; remove it, or set protocol = \"none\"",
                );
            }
            if cluster.ready_port.is_some() {
                problems.refuse(
                    "cluster.ready_port",
                    "a Maelstrom node is ready once it answers `init`; remove it",
                );
            }
        }
    }
}

/// Whether the backend can put the shim in the way of all IP traffic between the nodes.
fn carries_ip_packets(backend: BackendKind) -> bool {
    match backend {
        BackendKind::Netns | BackendKind::Docker => true,
        BackendKind::Process | BackendKind::Swarm => false,
    }
}

fn check_ready_port(cluster: &ClusterTable, problems: &mut Problems) {
    let Some(port) = cluster.ready_port else { return };
    if cluster.ready.is_some() {
        problems.refuse("cluster.ready_port", "`ready` is a probe too; keep one of them");
    }
    if !(1..=65_535).contains(&port) {
        problems.refuse("cluster.ready_port", "it is out of range; use 1 to 65535");
    }
}

fn any_node_must_exit(cluster: &ClusterTable) -> bool {
    cluster.must_exit == Some(true) || cluster.node.iter().any(|table| table.must_exit == Some(true))
}

fn check_workload_kind(kind: Option<WorkloadKind>, has_clients: bool, problems: &mut Problems) {
    if has_clients {
        match kind {
            Some(WorkloadKind::BuiltIn(_) | WorkloadKind::Custom | WorkloadKind::None) => {
                let names = client_workload_names();
                problems.refuse("workload.kind", format_args!("a program of your own takes {names}"));
            }
            // A missing kind is refused when the workload is planned.
            Some(WorkloadKind::Clients(_)) | None => {}
        }
    } else if kind != Some(WorkloadKind::None) {
        problems.refuse(
            "workload.kind",
            "clients need a cluster.adapter to reach your system; add one, or use \"none\"",
        );
    }
}

/// Returns the names of the client workloads as a phrase of the form "a, b or c".
fn client_workload_names() -> String {
    let mut names: Vec<_> = workloads::ALL.iter().map(|workload| workload.name).collect();
    let last = names.pop().unwrap_or_default();
    format!("{} or {last}", names.join(", "))
}

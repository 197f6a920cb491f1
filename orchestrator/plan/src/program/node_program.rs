//! What one node is told about the user's program that it runs.

use std::net::SocketAddr;
use std::path::Path;

use tickline_netem::member_address;
use tickline_programs::{ClientSetup, Probe, ProgramSetup};

use super::commands::command_of;
use super::placeholders::PlaceholderValues;
use crate::config::values::{BackendKind, NodeName, Protocol};
use crate::config::{ClusterTable, Config};

/// Returns the program of one node, if the config has one. `scratch` is the node's own folder.
pub(crate) fn setup(
    config: &Config,
    me: u16,
    scratch: &Path,
    clients: Option<ClientSetup>,
) -> Option<ProgramSetup> {
    let cluster = &config.cluster;
    let protocol = cluster.protocol?;
    let ready_timeout = cluster.ready_timeout?.0;
    let data = scratch.join("data");
    let values = PlaceholderValues::new(me, cluster.nodes as u16, &data);
    Some(ProgramSetup {
        speaks_maelstrom: protocol == Protocol::Maelstrom,
        command: values.expand_command(command_of(config, me)),
        adapter: cluster.adapter.as_ref().map(|words| values.expand_command(words)),
        probe: readiness_probe(cluster, me, &values),
        ready_timeout,
        must_exit: must_exit(cluster, me),
        directory: working_directory(cluster).map(Into::into),
        clients,
        data,
        restarts: 0,
    })
}

fn readiness_probe(cluster: &ClusterTable, me: u16, values: &PlaceholderValues) -> Option<Probe> {
    if let Some(words) = &cluster.ready {
        return Some(Probe::Command(values.expand_command(words)));
    }
    let port = cluster.ready_port? as u16;
    Some(Probe::Port(SocketAddr::from((member_address(me), port))))
}

/// The last `[[cluster.node]]` table that sets `must_exit` for this node overrides `cluster.must_exit`.
fn must_exit(cluster: &ClusterTable, me: u16) -> bool {
    let own_tables = cluster.node.iter().filter(|table| table.name == Some(NodeName(me)));
    let own_value = own_tables.rev().find_map(|table| table.must_exit);
    own_value.or(cluster.must_exit).unwrap_or(false)
}

/// Returns `None` for a container, where a command runs in the image's own working directory.
fn working_directory(cluster: &ClusterTable) -> Option<&Path> {
    match cluster.backend {
        BackendKind::Process | BackendKind::Netns => cluster.directory.as_deref(),
        BackendKind::Docker | BackendKind::Swarm => None,
    }
}

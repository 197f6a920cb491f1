//! Checks the commands in a config, and finds the one that each node runs.

use super::placeholders::{misspellings, needs_an_address};
use crate::config::values::{NodeName, Protocol};
use crate::config::{Config, Problems};

/// Checks every command, and that every node has one.
pub(super) fn check_commands(config: &Config, nodes: u16, problems: &mut Problems) {
    let cluster = &config.cluster;
    for (index, table) in cluster.node.iter().enumerate() {
        if let Some(words) = &table.command {
            let key = format!("cluster.node.{index}.command");
            check_command(words, &key, table.name, cluster.protocol, problems);
        }
    }
    let shared_commands = [
        ("cluster.command", &cluster.command),
        ("cluster.adapter", &cluster.adapter),
        ("cluster.ready", &cluster.ready),
    ];
    for (key, command) in shared_commands {
        if let Some(words) = command {
            check_command(words, key, None, cluster.protocol, problems);
        }
    }
    if let Some(node) = (0..nodes).find(|node| command_of(config, *node).is_empty())
        && problems.is_valid("cluster")
    {
        problems
            .refuse("cluster.command", format_args!("n{node} has no command; give one for all nodes here"));
    }
}

/// Checks the command in one key. `owner` is the node that the command is for, unless it is for all nodes.
fn check_command(
    words: &[String],
    key: &str,
    owner: Option<NodeName>,
    protocol: Option<Protocol>,
    problems: &mut Problems,
) {
    let for_owner = owner.map(|name| format!("for {name}, ")).unwrap_or_default();
    let lacks_program = words.first().is_none_or(String::is_empty);
    if lacks_program || words.iter().any(|word| word.contains('\0')) {
        let message = "give the program and then its arguments, as in [\"python3\", \"node.py\"]";
        problems.refuse(key, format_args!("{for_owner}{message}"));
    }
    if protocol == Some(Protocol::Maelstrom) && words.iter().any(|word| needs_an_address(word)) {
        let message =
            "a Maelstrom node has no address; set protocol = \"none\", or use {name} and {peers:{name}}";
        problems.refuse(key, format_args!("{for_owner}{message}"));
    }
    for (name, intended) in words.iter().flat_map(|word| misspellings(word)) {
        problems.remark(format!(
            "{{{name}}} is no placeholder, and is left as it is; did you mean {{{intended}}}?"
        ));
    }
}

/// Returns the position of the last `[[cluster.node]]` table that gives this node a command.
fn own_command_position(config: &Config, node: u16) -> Option<usize> {
    let tables = &config.cluster.node;
    tables.iter().rposition(|table| table.name == Some(NodeName(node)) && table.command.is_some())
}

/// Returns a node's command, with its placeholders not yet filled in. It is empty if the node has none.
pub(super) fn command_of(config: &Config, node: u16) -> &[String] {
    let command = match own_command_position(config, node) {
        Some(position) => &config.cluster.node[position].command,
        None => &config.cluster.command,
    };
    command.as_deref().unwrap_or_default()
}

/// Returns the key that a node's command comes from.
pub(crate) fn command_key(config: &Config, node: u16) -> String {
    match own_command_position(config, node) {
        Some(position) => format!("cluster.node.{position}.command"),
        None => "cluster.command".into(),
    }
}

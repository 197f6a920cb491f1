//! A user's own program, in place of the built-in node.

mod placeholders;

use std::net::SocketAddr;
use std::path::Path;

use placeholders::{expand, misspellings, needs_an_address};
use tickline_netem::member_address;
use tickline_programs::{ClientSetup, Probe, ProgramSetup, workloads};

use crate::config::values::{BackendKind, Drift, Protocol, Time};
use crate::config::{ClocksTable, Config, NodeTable, Problems, WorkloadKind, given_keys};
use crate::limits::DAY;

const PROGRAM_KEYS: &[&str] =
    &["protocol", "directory", "adapter", "ready", "ready_port", "ready_timeout", "must_exit"];

/// Fills in the defaults. Afterwards `cluster.protocol` is set exactly when there is a program.
pub(crate) fn plan(config: &mut Config, nodes: u16, folder: &Path, problems: &mut Problems) {
    let cluster = &mut config.cluster;
    if cluster.command.is_none() && cluster.node.iter().all(|node| node.command.is_none()) {
        if let Some(key) = given_keys(cluster)
            .into_iter()
            .find(|key| PROGRAM_KEYS.contains(&key.as_str()))
            .filter(|_| problems.is_valid("cluster.command"))
        {
            problems
                .refuse(&format!("cluster.{key}"), "it is for a program of your own; add cluster.command");
        }
        cluster.protocol = None;
        if let Some(kind) = config.workload.kind.filter(|kind| kind.is_for_programs()) {
            problems.refuse("cluster.command", format_args!("the {kind} workload drives a program of your own; name it, as in [\"python3\", \"node.py\"]"));
        } else if config.workload.kind == Some(WorkloadKind::Custom) && cluster.binary.is_none() {
            problems.refuse(
                "cluster.binary",
                "the custom workload needs a node of your own, built with `tickline_node::replicate`",
            );
        }
        return;
    }
    let protocol = *cluster.protocol.get_or_insert(if cluster.adapter.is_some() {
        Protocol::None
    } else {
        Protocol::Maelstrom
    });
    cluster.directory =
        Some(cluster.directory.as_ref().map_or(folder.into(), |directory| folder.join(directory)));
    let ready_timeout = *cluster.ready_timeout.get_or_insert(Time::ms(if protocol == Protocol::None {
        30_000
    } else {
        10_000
    }));
    problems.check_time("cluster.ready_timeout", ready_timeout, Time::ms(1)..=DAY);
    let has_clients = protocol == Protocol::Maelstrom || cluster.adapter.is_some();
    if !has_clients {
        config.workload.kind.get_or_insert(WorkloadKind::None);
    }
    use_perfect_clocks(config, problems);
    check_commands(config, nodes, problems);
    let (cluster, kind) = (&config.cluster, config.workload.kind);
    let must_exit =
        cluster.must_exit == Some(true) || cluster.node.iter().any(|node| node.must_exit == Some(true));
    let mistakes = [
        (
            protocol == Protocol::None
                && matches!(cluster.backend, BackendKind::Process | BackendKind::Swarm),
            "cluster.backend",
            "a program that does its own networking needs netns or docker",
        ),
        (
            protocol == Protocol::Maelstrom && cluster.adapter.is_some(),
            "cluster.adapter",
            "a Maelstrom node speaks for itself; remove it, or set protocol = \"none\"",
        ),
        (
            protocol == Protocol::Maelstrom && cluster.ready_port.is_some(),
            "cluster.ready_port",
            "a Maelstrom node is ready once it answers `init`; remove it",
        ),
        (
            cluster.ready.is_some() && cluster.ready_port.is_some(),
            "cluster.ready_port",
            "`ready` is a probe too; keep one of them",
        ),
        (
            cluster.ready_port.is_some_and(|port| !(1..=65_535).contains(&port)),
            "cluster.ready_port",
            "it is out of range; use 1 to 65535",
        ),
        (
            has_clients && must_exit,
            "cluster.must_exit",
            "a program that serves clients must keep running; remove it",
        ),
        (
            has_clients && kind.is_some_and(|kind| !kind.is_for_programs() || kind == WorkloadKind::None),
            "workload.kind",
            &format!("a program of your own takes {}", client_workload_names()),
        ),
        (
            !has_clients && kind != Some(WorkloadKind::None),
            "workload.kind",
            "clients need a cluster.adapter to reach your system; add one, or use \"none\"",
        ),
        (
            config.expect.max_skew.is_some(),
            "expect.max_skew",
            "a program of your own reads the host's clock, so there is no skew to judge",
        ),
    ];
    mistakes.into_iter().filter(|mistake| mistake.0).for_each(|(_, key, why)| problems.refuse(key, why));
}

/// The client workloads as a phrase, such as "echo, broadcast or lin-kv".
fn client_workload_names() -> String {
    let names: Vec<_> = workloads::ALL.iter().map(|workload| workload.name).collect();
    let (last, others) = names.split_last().unwrap_or((&"", &[]));
    format!("{} or {last}", others.join(", "))
}

/// A program reads the host's clock, so there is no skew.
fn use_perfect_clocks(config: &mut Config, problems: &mut Problems) {
    let perfect = ClocksTable {
        offset: Time::ms(0),
        drift: Drift(0),
        sync: false,
        sync_period: Some(Time::ms(100)),
        ..ClocksTable::default()
    };
    if config.clocks != ClocksTable::default() && config.clocks != perfect {
        problems.remark("[clocks] has no effect on a program of your own, which reads the host's clock");
    }
    config.clocks = perfect;
}

fn check_commands(config: &Config, nodes: u16, problems: &mut Problems) {
    let cluster = &config.cluster;
    let own = cluster.node.iter().enumerate().map(|(index, node)| {
        let whose = node.name.map(|name| format!("for {name}, ")).unwrap_or_default();
        (format!("cluster.node.{index}.command"), whose, &node.command)
    });
    let shared = [("command", &cluster.command), ("adapter", &cluster.adapter), ("ready", &cluster.ready)]
        .map(|(key, words)| (format!("cluster.{key}"), String::new(), words));
    for (key, whose, words) in own.chain(shared) {
        let Some(words) = words else { continue };
        if words.first().is_none_or(String::is_empty) || words.iter().any(|word| word.contains('\0')) {
            problems.refuse(
                &key,
                format_args!(
                    "{whose}give the program and then its arguments, as in [\"python3\", \"node.py\"]"
                ),
            );
        }
        if cluster.protocol == Some(Protocol::Maelstrom) && words.iter().any(|word| needs_an_address(word)) {
            problems.refuse(
                &key,
                format_args!("{whose}a Maelstrom node has no address; set protocol = \"none\", or use {{name}} and {{peers:{{name}}}}"),
            );
        }
        for (name, meant) in words.iter().flat_map(|word| misspellings(word)) {
            problems.remark(format!(
                "{{{name}}} is no placeholder, and is left as it is; did you mean {{{meant}}}?"
            ));
        }
    }
    if let Some(node) =
        (0..nodes).find(|node| command_of(config, *node).is_empty()).filter(|_| problems.is_valid("cluster"))
    {
        problems
            .refuse("cluster.command", format_args!("n{node} has no command; give one for all nodes here"));
    }
}

fn of_node<T>(config: &Config, node: u16, key: impl Fn(&NodeTable) -> Option<T>) -> Option<T> {
    config.cluster.node.iter().rev().filter(|own| own.name.is_some_and(|name| name.0 == node)).find_map(key)
}

fn command_of(config: &Config, node: u16) -> Vec<String> {
    of_node(config, node, |own| own.command.clone())
        .or_else(|| config.cluster.command.clone())
        .unwrap_or_default()
}

/// The key that a node's command comes from.
pub(crate) fn command_key(config: &Config, node: u16) -> String {
    let sets_command =
        |table: &NodeTable| table.name.is_some_and(|name| name.0 == node) && table.command.is_some();
    match config.cluster.node.iter().rposition(sets_command) {
        Some(position) => format!("cluster.node.{position}.command"),
        None => "cluster.command".into(),
    }
}

/// In a container, a command runs in the image's own working directory instead.
fn working_directory(config: &Config) -> Option<&Path> {
    match config.cluster.backend {
        BackendKind::Process | BackendKind::Netns => config.cluster.directory.as_deref(),
        BackendKind::Docker | BackendKind::Swarm => None,
    }
}

/// The program of one node, if the config has one. `scratch` is the node's own folder.
pub(crate) fn setup(
    config: &Config,
    me: u16,
    scratch: &Path,
    clients: Option<ClientSetup>,
) -> Option<ProgramSetup> {
    let cluster = &config.cluster;
    let data = scratch.join("data");
    let fill_in = |words: &Vec<String>| {
        words.iter().map(|word| expand(word, me, cluster.nodes as u16, &data.to_string_lossy())).collect()
    };
    let command_probe = cluster.ready.as_ref().map(fill_in).map(Probe::Command);
    let port_probe =
        cluster.ready_port.map(|port| Probe::Port(SocketAddr::from((member_address(me), port as u16))));
    Some(ProgramSetup {
        speaks_maelstrom: cluster.protocol? == Protocol::Maelstrom,
        command: fill_in(&command_of(config, me)),
        adapter: cluster.adapter.as_ref().map(fill_in),
        probe: command_probe.or(port_probe),
        ready_timeout: cluster.ready_timeout?.0,
        must_exit: of_node(config, me, |own| own.must_exit).or(cluster.must_exit).unwrap_or(false),
        directory: working_directory(config).map(Into::into),
        clients,
        data,
        restarts: 0,
    })
}

//! What the nodes run, and where.

use std::path::PathBuf;
use std::time::Duration;

use crate::config::values::{BackendKind, Protocol};
use crate::config::{Config, Problems};
use crate::resources::{self, Resources};

/// The settings that a backend needs.
#[derive(Clone, Debug)]
pub struct ClusterPlan {
    /// Where the nodes run.
    pub backend: BackendKind,
    /// How tickline speaks to the user's program. It is absent for the built-in node.
    pub protocol: Option<Protocol>,
    /// The path of another build of the node, to run in place of this executable.
    pub binary: Option<PathBuf>,
    /// How long a user's program has to become ready. It is zero for the built-in node.
    pub ready_timeout: Duration,
    /// The image that containers start from, in place of an empty one.
    pub image: Option<String>,
    /// The repository from which the machines of a Swarm pull the image.
    pub registry: Option<String>,
    /// The other engines of a Swarm to load the image into.
    pub engines: Vec<String>,
    /// The limits on each node's container, indexed by node.
    pub resources: Vec<Resources>,
    /// Whether to keep a capture of the packets.
    pub captures_packets: bool,
}

impl ClusterPlan {
    /// The keys of a user's program must already have their defaults.
    pub(crate) fn plan(config: &Config, nodes: u16, problems: &mut Problems) -> Self {
        let cluster = &config.cluster;
        Self {
            backend: cluster.backend,
            protocol: cluster.protocol,
            binary: cluster.binary.clone(),
            ready_timeout: cluster.ready_timeout.map_or(Duration::ZERO, |time| time.0),
            image: cluster.image.clone(),
            registry: cluster.registry.clone(),
            engines: cluster.engines.clone().unwrap_or_default(),
            resources: resources::plan(config, nodes, problems),
            captures_packets: config.transport.pcap,
        }
    }

    /// Whether the nodes run a user's program, and not the built-in algorithms.
    pub fn has_program(&self) -> bool {
        self.protocol.is_some()
    }

    /// Whether the nodes are programs that do their own networking.
    pub fn does_own_networking(&self) -> bool {
        self.protocol == Some(Protocol::None)
    }

    /// Whether the nodes are programs whose messages tickline carries.
    pub fn speaks_maelstrom(&self) -> bool {
        self.protocol == Some(Protocol::Maelstrom)
    }
}

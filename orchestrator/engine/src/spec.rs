//! What a caller asks of a container.

/// The settings of one container, or of one Swarm service with a single task.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Spec {
    /// The container's host name, which must be unique within its deployment.
    pub name: String,
    /// The program to run, followed by its arguments.
    pub command: Vec<String>,
    /// How many CPUs' worth of time the container may use, if there is a limit.
    pub cpus: Option<f64>,
    /// How much memory the container may use, if there is a limit.
    pub memory_bytes: Option<u64>,
    /// Whether the container may make a TUN device. Swarm services ignore this.
    pub tun: bool,
    /// Whether the devices that the container makes can have IPv6. If the engine's kernel has no IPv6, such a
    /// container fails to start, with an error that names `disable_ipv6`. Swarm services ignore this.
    pub has_ipv6: bool,
    /// These placement constraints limit the machines on which Swarm may run the service.
    pub constraints: Vec<String>,
    /// Whether the container has only loopback, and is not on the deployment's network. Swarm services ignore
    /// this.
    pub is_isolated: bool,
    /// These names and addresses are added to the container's `/etc/hosts`. Swarm services ignore them.
    pub hosts: Vec<(String, std::net::Ipv4Addr)>,
    /// This folder gets a volume of its own, and so bypasses the storage driver. Swarm services ignore it.
    pub volume: Option<String>,
    /// If this is set, the container mounts [`SHARED_FOLDER`](crate::SHARED_FOLDER) with the given access.
    /// Swarm services ignore it.
    pub shared_folder: Option<Access>,
}

/// What a container may do with the shared folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// The container can only read the folder.
    Read,
    /// The container can read and write the folder.
    Write,
}

impl Spec {
    /// Describes a container on the deployment's network, with no limits and no volumes.
    pub fn new(name: &str, command: Vec<String>) -> Self {
        Self { name: name.into(), command, ..Self::default() }
    }

    pub(crate) fn nano_cpus(&self) -> Option<i64> {
        self.cpus.map(|cpus| (cpus * 1e9) as i64)
    }

    pub(crate) fn memory(&self) -> Option<i64> {
        self.memory_bytes.map(|bytes| bytes as i64)
    }
}

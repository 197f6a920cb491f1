//! What a caller asks of a container.

/// One container, or one service of one task.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Spec {
    /// Unique within its deployment.
    pub name: String,
    pub command: Vec<String>,
    pub cpus: Option<f64>,
    pub memory_bytes: Option<u64>,
    /// Whether it may make a TUN device.
    pub tun: bool,
    /// Swarm's placement constraints.
    pub constraints: Vec<String>,
    /// Whether it has only loopback, and is not on the deployment's network.
    /// This field and those below are for containers on one engine, not for Swarm.
    pub is_isolated: bool,
    /// Further entries for its `/etc/hosts`.
    pub hosts: Vec<(String, std::net::Ipv4Addr)>,
    /// A folder that is a volume of its own, and so bypasses the storage driver.
    pub volume: Option<String>,
    /// Whether it has [`SHARED_FOLDER`](crate::SHARED_FOLDER).
    pub shared_folder: Option<Access>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
}

impl Spec {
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

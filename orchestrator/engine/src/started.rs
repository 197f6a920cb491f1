//! A running container, and the machine that it runs on.

/// A container that is running.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Started {
    /// The id that the engine gave the container.
    pub id: String,
    /// The container's name or address on the deployment's network. It is `127.0.0.1` for an isolated one.
    pub host: String,
    /// The machine that runs the container.
    pub machine: Machine,
}

/// A host that runs a Docker engine.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Machine {
    /// The machine's node id in its Swarm. It is empty if the machine is in no Swarm.
    pub id: String,
    /// The machine's host name.
    pub name: String,
}

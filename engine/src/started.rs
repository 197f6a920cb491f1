//! Where a container turned out to run.

/// A container that is running.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Started {
    pub id: String,
    /// Its name or address on the deployment's network.
    pub host: String,
    pub machine: Machine,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Machine {
    /// In its Swarm.
    pub id: String,
    pub name: String,
}

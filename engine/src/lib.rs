//! What tickline needs of a Docker engine or a Swarm, behind a small blocking API. It knows nothing of nodes.
//!
//! All that a run makes belongs to one [`Deployment`], and goes when that is dropped. The crate is internal to
//! tickline, and may change in any release.
//!
//! ```
//! use tickline_engine::{Deployment, Engine, Error, Spec};
//!
//! /// Runs a static executable in a container of the engine at `host`, and says where it was.
//! fn visit(host: &str, program: &str) -> Result<String, Error> {
//!     let engine = Engine::at(host)?;
//!     let image = engine.ensure_image(None, &[("program".into(), program.into())])?;
//!     let mut deployment = Deployment::new(&engine, &image)?;
//!     let spec = Spec::new("guest", vec![format!("{}/program", tickline_engine::FOLDER)]);
//!     let (started, _stream) = deployment.start_containers(&[spec])?.remove(0);
//!     Ok(started.host)
//! }
//!
//! let error = visit("unix:///nowhere/docker.sock", "./server").unwrap_err();
//! assert!(error.to_string().starts_with("cannot reach the Docker engine"));
//! ```

mod connect;
mod deployment;
mod endpoint;
mod image;
mod remains;
mod stream;
mod swarm;
mod tls;
mod tunnel;

pub use connect::Engine;
pub use deployment::{Deployment, SHARED_FOLDER};
pub use image::FOLDER;
pub use stream::Stream;
pub use swarm::SECRET_FILE;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

/// Says what could not be done, and every cause.
fn failed<E: std::error::Error>(doing: impl std::fmt::Display) -> impl FnOnce(E) -> Error {
    move |error| {
        let causes = std::iter::successors(error.source(), |cause| cause.source());
        let add = |text: String, cause: String| {
            if text.contains(&cause) { text } else { format!("{text}: {cause}") }
        };
        Error(causes.map(ToString::to_string).fold(format!("cannot {doing}: {error}"), add))
    }
}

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
    /// Whether it has [`SHARED_FOLDER`].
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

    fn nano_cpus(&self) -> Option<i64> {
        self.cpus.map(|cpus| (cpus * 1e9) as i64)
    }

    fn memory(&self) -> Option<i64> {
        self.memory_bytes.map(|bytes| bytes as i64)
    }
}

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

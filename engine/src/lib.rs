//! What tickline needs of a Docker engine or a Swarm, behind a small blocking API. It knows nothing of nodes.
//!
//! All that a run makes belongs to one [`Deployment`], and goes when that is dropped.
//!
//! ```no_run
//! use tickline_engine::{Deployment, Engine, Spec};
//!
//! let engine = Engine::local()?;
//! let image = engine.ensure_image(None, &[("cat".into(), "/usr/local/bin/static-cat".into())])?;
//! let mut deployment = Deployment::new(&engine, &image)?;
//! let started = deployment.start_containers(&[Spec::new("echo", vec!["/.tickline/cat".into()])])?;
//! println!("it is at {}", started[0].0.host);
//! # Ok::<(), tickline_engine::Error>(())
//! ```

mod connect;
mod deployment;
mod image;
mod remains;
mod stream;
mod swarm;

pub use connect::Engine;
pub use deployment::Deployment;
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

//! What tickline needs of a Docker engine or a Swarm, behind a small blocking API. It knows nothing of nodes.
//!
//! All that a run makes belongs to one [`Deployment`], and is removed when that is dropped. The crate is
//! internal to tickline, and may change in any release.
//!
//! ```
//! use tickline_engine::{Deployment, Engine, Error, Spec};
//!
//! /// Runs a static executable in a container of the engine at `host`, and returns its address.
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

#![warn(missing_docs)]

mod cleanup;
mod connect;
mod deployment;
mod endpoint;
mod error;
mod image;
mod inspect;
mod labels;
mod spec;
mod started;
mod stream;
mod swarm;
mod tls;
mod tunnel;

pub use connect::Engine;
pub use deployment::{Deployment, SHARED_FOLDER};
pub use error::Error;
pub use image::FOLDER;
pub use inspect::Container;
pub use spec::{Access, Spec};
pub use started::{Machine, Started};
pub use stream::Stream;
pub use swarm::SECRET_FILE;

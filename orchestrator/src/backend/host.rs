//! Whether a backend works here, and if not, the mend.

use std::net::{Ipv4Addr, UdpSocket};
use std::path::Path;
use std::process::Stdio;
use std::sync::atomic::AtomicBool;

use tickline_engine::Engine;

use super::containers::Containers;
use super::local::Local;
use super::{Backend, Programs, netns};
use crate::Plan;
use crate::config::values::BackendKind;
use crate::store::Directory;

const NO_ENGINE: &str = "start Docker, add yourself to its group, or set DOCKER_HOST";

/// What a backend needs of this host, found to be there.
pub(crate) struct Host {
    engine: Option<Engine>,
    pub(crate) description: String,
}

impl Host {
    /// An error gives the cause and the mend.
    pub(crate) fn open(kind: BackendKind, helper: &Path) -> Result<Self, String> {
        let (engine, description) = match kind {
            BackendKind::Process => {
                UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))
                    .map_err(|error| format!("cannot use loopback: {error}; bring the interface lo up"))?;
                (None, "child processes on loopback".into())
            }
            BackendKind::Netns => {
                netns::enter(helper, 0, 1, &[], Stdio::null()).map_err(|error| error.to_string())?;
                (None, "network namespaces and TUN devices".into())
            }
            BackendKind::Docker => {
                let engine = Engine::current().map_err(|error| format!("{error}; {NO_ENGINE}"))?;
                let description = format!("Docker {} on {}", engine.version(), engine.machine().name);
                (Some(engine), description)
            }
            BackendKind::Swarm => {
                let engine = Engine::current().map_err(|error| format!("{error}; {NO_ENGINE}"))?;
                let mend = "run `docker swarm init`, or point DOCKER_HOST or the Docker context at a manager";
                let size = engine.swarm_size().ok_or_else(|| {
                    format!("the engine on {} manages no Swarm; {mend}", engine.machine().name)
                })?;
                (Some(engine), format!("a Swarm of {size}"))
            }
        };
        Ok(Self { engine, description })
    }

    pub(crate) fn backend<'a>(
        &'a self,
        plan: &'a Plan,
        directory: &'a Directory,
        programs: &'a Programs,
        interrupt: &'a AtomicBool,
    ) -> Box<dyn Backend + 'a> {
        match &self.engine {
            Some(engine) => Box::new(Containers::new(plan, directory, programs, engine, interrupt)),
            None => Box::new(Local::new(plan, directory, programs)),
        }
    }
}

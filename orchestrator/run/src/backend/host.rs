//! Whether a backend works here, and if not, the fix.

use std::net::{Ipv4Addr, UdpSocket};
use std::path::Path;
use std::process::Stdio;
use std::sync::atomic::AtomicBool;

use tickline_engine::Engine;

use super::containers::ContainerBackend;
use super::local::LocalBackend;
use super::{Backend, netns};
use crate::executables::Executables;
use tickline_plan::BackendKind;
use tickline_plan::Plan;
use tickline_store::RunDirectory;

const NO_ENGINE: &str = "start Docker, add yourself to its group, or set DOCKER_HOST";

/// What a backend needs of this host, found to be there.
pub struct Host {
    engine: Option<Engine>,
    /// What was found, such as the version of Docker.
    pub description: String,
}

impl Host {
    /// An error gives the cause and the fix.
    pub fn open(kind: BackendKind, helper: &Path) -> Result<Self, String> {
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
                let fix = "run `docker swarm init`, or point DOCKER_HOST or the Docker context at a manager";
                let size = engine.swarm_size().ok_or_else(|| {
                    format!("the engine on {} manages no Swarm; {fix}", engine.machine().name)
                })?;
                (Some(engine), format!("a Swarm of {size}"))
            }
        };
        Ok(Self { engine, description })
    }

    pub(crate) fn backend<'a>(
        &'a self,
        plan: &'a Plan,
        directory: &'a RunDirectory,
        executables: &'a Executables,
        interrupt: &'a AtomicBool,
    ) -> Box<dyn Backend + 'a> {
        match &self.engine {
            Some(engine) => Box::new(ContainerBackend::new(plan, directory, executables, engine, interrupt)),
            None => Box::new(LocalBackend::new(plan, directory, executables)),
        }
    }
}

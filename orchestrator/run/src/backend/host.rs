//! Checks that a backend works on this host, and says how to fix it if not.

use std::net::{Ipv4Addr, UdpSocket};
use std::path::Path;
use std::process::Stdio;
use std::sync::atomic::AtomicBool;

use tickline_engine::Engine;
use tickline_plan::{BackendKind, Plan};
use tickline_store::RunDirectory;

use super::containers::ContainerBackend;
use super::local::LocalBackend;
use super::{Backend, netns};
use crate::executables::Executables;

const NO_ENGINE_FIX: &str = "start Docker, add yourself to its group, or set DOCKER_HOST";
const NO_SWARM_FIX: &str = "run `docker swarm init`, or point DOCKER_HOST or the Docker context at a manager";

/// A host that has been found to have what one backend needs.
pub struct Host {
    /// The Docker engine, if the backend uses containers.
    engine: Option<Engine>,
    /// A description of what was found, such as the version of Docker.
    pub description: String,
}

impl Host {
    /// Checks that a backend works on this host. An error gives the cause and the fix.
    ///
    /// `helper` is a `tickline` executable, with which the `netns` backend tries to create a namespace.
    pub fn open(kind: BackendKind, helper: &Path) -> Result<Self, String> {
        match kind {
            BackendKind::Process => {
                UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))
                    .map_err(|error| format!("cannot use loopback: {error}; bring the interface lo up"))?;
                Ok(Self { engine: None, description: "child processes on loopback".into() })
            }
            BackendKind::Netns => {
                netns::spawn(helper, 0, 1, &[], Stdio::null()).map_err(|error| error.to_string())?;
                Ok(Self { engine: None, description: "network namespaces and TUN devices".into() })
            }
            BackendKind::Docker => {
                let engine = connect_to_engine()?;
                let description = format!("Docker {} on {}", engine.version(), engine.machine().name);
                Ok(Self { engine: Some(engine), description })
            }
            BackendKind::Swarm => {
                let engine = connect_to_engine()?;
                let Some(size) = engine.swarm_size() else {
                    let machine = engine.machine().name;
                    return Err(format!("the engine on {machine} manages no Swarm; {NO_SWARM_FIX}"));
                };
                Ok(Self { engine: Some(engine), description: format!("a Swarm of {size}") })
            }
        }
    }

    /// Makes the backend for one run on this host.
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

fn connect_to_engine() -> Result<Engine, String> {
    Engine::current().map_err(|error| format!("{error}; {NO_ENGINE_FIX}"))
}

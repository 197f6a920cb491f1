//! Connecting to an engine.

use std::sync::Arc;
use std::time::Duration;

use testcontainers::bollard::models::SystemInfo;
use testcontainers::bollard::{API_DEFAULT_VERSION, Docker};
use tokio::runtime::Runtime;

use crate::endpoint::{Endpoint, Environment};
use crate::error::failed;
use crate::tunnel::{Remote, Tunnel};
use crate::{Error, Machine, tls};

/// An engine has this long to answer the first request, which is enough for ssh to log in.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);
const REQUEST_TIMEOUT_SECONDS: u64 = 120;

/// A connection to one Docker engine.
pub struct Engine {
    pub(crate) docker: Docker,
    pub(crate) runtime: Runtime,
    /// Whether this is the engine that testcontainers finds by itself.
    pub(crate) suits_testcontainers: bool,
    info: SystemInfo,
    _tunnel: Option<Tunnel>,
}

impl Engine {
    /// Connects to the engine that the `docker` command would use.
    pub fn current() -> Result<Self, Error> {
        Self::connect(&Environment::from_process().current()?)
    }

    /// Connects to the engine at `host`, which has the same form as `DOCKER_HOST`.
    pub fn at(host: &str) -> Result<Self, Error> {
        Self::connect(&Environment::from_process().at(host)?)
    }

    fn connect(endpoint: &Endpoint) -> Result<Self, Error> {
        let doing = format!("reach the Docker engine at {endpoint}");
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .map_err(failed("start a thread"))?;
        let (docker, tunnel) = runtime.block_on(async { open(endpoint, &doing) })?;
        let answer = runtime.block_on(async { tokio::time::timeout(CONNECT_TIMEOUT, docker.info()).await });
        let info = answer.map_err(failed(&doing))?;
        let info = info.map_err(|error| match tunnel.as_ref().and_then(Tunnel::failure) {
            Some(cause) => Error(format!("cannot {doing}: {cause}")),
            None => failed(&doing)(error),
        })?;
        let suits_testcontainers = Environment::from_process().suits_testcontainers(endpoint);
        Ok(Self { docker, runtime, suits_testcontainers, info, _tunnel: tunnel })
    }

    /// The engine's version of Docker, or an empty string if it gave none.
    pub fn version(&self) -> &str {
        self.info.server_version.as_deref().unwrap_or_default()
    }

    /// The machine that the engine runs on.
    pub fn machine(&self) -> Machine {
        let id = self.info.swarm.as_ref().and_then(|swarm| swarm.node_id.clone());
        Machine { id: id.unwrap_or_default(), name: self.info.name.clone().unwrap_or_default() }
    }

    /// How many machines the engine's Swarm had on connecting, or `None` if the engine manages no Swarm.
    pub fn swarm_size(&self) -> Option<u64> {
        let swarm = self.info.swarm.as_ref().filter(|swarm| swarm.control_available == Some(true))?;
        Some(swarm.nodes.unwrap_or(1).unsigned_abs())
    }
}

/// Makes a client for an endpoint, and a tunnel if it needs one. This must be called within the tokio runtime.
fn open(endpoint: &Endpoint, doing: &str) -> Result<(Docker, Option<Tunnel>), Error> {
    let by_socket = |path: &std::path::Path| {
        Docker::connect_with_unix(&path.to_string_lossy(), REQUEST_TIMEOUT_SECONDS, API_DEFAULT_VERSION)
            .map_err(failed(doing))
    };
    let remote = match endpoint {
        Endpoint::Unix(path) => return Ok((by_socket(path)?, None)),
        Endpoint::Tcp { host, port, tls: None } => {
            let docker = Docker::connect_with_http(
                &format!("tcp://{host}:{port}"),
                REQUEST_TIMEOUT_SECONDS,
                API_DEFAULT_VERSION,
            );
            return Ok((docker.map_err(failed(doing))?, None));
        }
        Endpoint::Tcp { host, port, tls: Some(settings) } => Remote::Tls {
            host: host.clone(),
            port: *port,
            connector: Arc::new(tls::client_config(settings)?).into(),
        },
        Endpoint::Ssh(ssh) => Remote::Ssh(ssh.clone()),
    };
    let tunnel = Tunnel::open(remote).map_err(failed(doing))?;
    Ok((by_socket(&tunnel.socket())?, Some(tunnel)))
}

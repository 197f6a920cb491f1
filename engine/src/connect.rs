//! Finding an engine.

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::Value;
use testcontainers::bollard::Docker;
use testcontainers::bollard::models::SystemInfo;
use tokio::runtime::Runtime;

use crate::{Error, Machine, failed};

const PATIENCE: Duration = Duration::from_secs(10);

pub struct Engine {
    pub(crate) docker: Docker,
    pub(crate) runtime: Runtime,
    info: SystemInfo,
}

impl Engine {
    /// The local daemon, or `DOCKER_HOST`, as testcontainers finds it.
    pub fn local() -> Result<Self, Error> {
        let variable = |name| std::env::var(name).ok();
        let wants_tls = variable("DOCKER_TLS_VERIFY").as_deref() == Some("1")
            || variable("DOCKER_HOST").is_some_and(|host| host.starts_with("https:"));
        // testcontainers would panic.
        if wants_tls && variable("DOCKER_CERT_PATH").is_none() {
            return Err(Error("TLS is asked for, and DOCKER_CERT_PATH is not set".into()));
        }
        Self::greet(async {
            testcontainers::core::client::docker_client_instance()
                .await
                .map_err(failed("reach the Docker engine"))
        })
    }

    /// The engine that the `docker` command would use: `DOCKER_HOST`, or else the current context's.
    pub fn current() -> Result<Self, Error> {
        let folder = std::env::var_os("DOCKER_CONFIG")
            .map(PathBuf::from)
            .or_else(|| Some(std::env::home_dir()?.join(".docker")));
        let context = folder.filter(|_| std::env::var_os("DOCKER_HOST").is_none());
        match context
            .map(|folder| context_host(&folder, std::env::var("DOCKER_CONTEXT").ok()))
            .transpose()?
            .flatten()
        {
            Some(host) => Self::at(&host),
            None => Self::local(),
        }
    }

    /// `host` is written as `DOCKER_HOST` is.
    pub fn at(host: &str) -> Result<Self, Error> {
        Self::greet(async {
            Docker::connect_with_host(host).map_err(failed(format!("reach the Docker engine at {host}")))
        })
    }

    fn greet(connecting: impl Future<Output = Result<Docker, Error>>) -> Result<Self, Error> {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .map_err(failed("start a thread"))?;
        let (docker, info) = runtime.block_on(async {
            let docker = connecting.await?;
            let info = tokio::time::timeout(PATIENCE, docker.info())
                .await
                .map_err(failed("reach the Docker engine"))?;
            Ok((docker, info.map_err(failed("reach the Docker engine"))?))
        })?;
        Ok(Self { docker, runtime, info })
    }

    pub fn version(&self) -> &str {
        self.info.server_version.as_deref().unwrap_or_default()
    }

    pub fn machine(&self) -> Machine {
        let id = self.info.swarm.as_ref().and_then(|swarm| swarm.node_id.clone());
        Machine { id: id.unwrap_or_default(), name: self.info.name.clone().unwrap_or_default() }
    }

    /// How many machines its Swarm has, if this engine is a manager of one.
    pub fn swarm_size(&self) -> Option<u64> {
        let swarm = self.info.swarm.as_ref().filter(|swarm| swarm.control_available == Some(true))?;
        Some(swarm.nodes.unwrap_or(1).unsigned_abs())
    }
}

/// Nothing, for the default context.
fn context_host(folder: &Path, chosen: Option<String>) -> Result<Option<String>, Error> {
    let read = |path: PathBuf| serde_json::from_slice::<Value>(&std::fs::read(path).ok()?).ok();
    let current =
        chosen.or_else(|| read(folder.join("config.json"))?["currentContext"].as_str().map(String::from));
    let Some(name) = current.filter(|name| !["", "default"].contains(&name.as_str())) else {
        return Ok(None);
    };
    let entries = std::fs::read_dir(folder.join("contexts/meta")).into_iter().flatten().flatten();
    let context = entries
        .filter_map(|entry| read(entry.path().join("meta.json")))
        .find(|context| context["Name"] == name);
    let host = context.and_then(|context| context["Endpoints"]["docker"]["Host"].as_str().map(String::from));
    host.map(Some).ok_or_else(|| Error(format!("there is no Docker context \"{name}\"")))
}

#[cfg(test)]
mod tests {
    use super::context_host;

    #[test]
    fn the_current_context_names_its_host() {
        let folder = tempfile::tempdir().unwrap();
        let meta = folder.path().join("contexts/meta/1234");
        std::fs::create_dir_all(&meta).unwrap();
        std::fs::write(
            meta.join("meta.json"),
            r#"{"Name": "lab", "Endpoints": {"docker": {"Host": "unix:///lab.sock"}}}"#,
        )
        .unwrap();
        assert_eq!(context_host(folder.path(), None).unwrap(), None);
        std::fs::write(folder.path().join("config.json"), r#"{"currentContext": "lab"}"#).unwrap();
        assert_eq!(context_host(folder.path(), None).unwrap().as_deref(), Some("unix:///lab.sock"));
        assert!(context_host(folder.path(), Some("gone".into())).is_err());
    }
}

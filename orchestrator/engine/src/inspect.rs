//! Looking up a container that somebody else has started.

use testcontainers::bollard::errors::Error as ApiError;
use testcontainers::bollard::query_parameters::InspectContainerOptions;

use crate::error::failed;
use crate::{Engine, Error};

/// What the engine knows of a container.
pub struct Container {
    /// Its full id.
    pub id: String,
    /// The id of its first process on the engine's machine, if it is running.
    pub pid: Option<u32>,
    /// Whether it was started with `--network host`.
    pub uses_host_network: bool,
}

impl Engine {
    /// Finds a container by its name or id. Returns `None` if there is none.
    pub fn find_container(&self, name: &str) -> Result<Option<Container>, Error> {
        // The name becomes part of a URL, in which other characters would ask for something else.
        let is_name = |byte: u8| byte.is_ascii_alphanumeric() || b"_.-".contains(&byte);
        if !name.bytes().all(is_name) || !name.starts_with(|first: char| first.is_ascii_alphanumeric()) {
            return Ok(None);
        }
        let answer =
            self.runtime.block_on(self.docker.inspect_container(name, None::<InspectContainerOptions>));
        let details = match answer {
            Err(ApiError::DockerResponseServerError { status_code: 404, .. }) => return Ok(None),
            answer => answer.map_err(failed(format!("inspect the container {name}")))?,
        };
        let pid = details.state.and_then(|state| u32::try_from(state.pid?).ok()).filter(|pid| *pid > 0);
        let network_mode = details.host_config.and_then(|config| config.network_mode);
        Ok(Some(Container {
            id: details.id.unwrap_or_default(),
            pid,
            uses_host_network: network_mode.as_deref() == Some("host"),
        }))
    }
}

//! Finding the network namespace of a running container.

use std::fs;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::MetadataExt;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use rustix::process::{Pid, PidfdFlags, pidfd_open};
use tickline_engine::Engine;

use crate::error::{Error, cannot};

/// The first process of a container on this machine.
pub(super) struct RunningContainer {
    pub(super) name: String,
    pub(super) pid: u32,
    pub(super) uses_host_network: bool,
    /// This becomes readable when the process exits.
    process: OwnedFd,
}

impl RunningContainer {
    pub(super) fn find(name: &str) -> Result<Self, Error> {
        let host = |error: tickline_engine::Error| Error::Host(error.to_string());
        let container = Engine::current().map_err(host)?.find_container(name).map_err(host)?;
        let container = container
            .ok_or_else(|| Error::Input(format!("there is no container \"{name}\"; see `docker ps`")))?;
        let pid =
            container.pid.ok_or_else(|| Error::Input(format!("the container {name} is not running")))?;
        // The engine's process ids mean something else on another machine, and inside another container.
        let mentions_id = |file| {
            fs::read_to_string(format!("/proc/{pid}/{file}")).is_ok_and(|text| text.contains(&container.id))
        };
        let Some(process) =
            Pid::from_raw(pid as i32).filter(|_| mentions_id("cgroup") || mentions_id("mountinfo"))
        else {
            return Err(Error::Host(format!(
                "the processes of {name} cannot be seen from here; run this as root on the engine's own machine, or in \
                 a container with --pid host --privileged"
            )));
        };
        let process = pidfd_open(process, PidfdFlags::empty())
            .map_err(cannot(format!("watch the container {name}")))?;
        let namespace =
            |process: &str| fs::metadata(format!("/proc/{process}/ns/net")).map(|file| file.ino()).ok();
        let uses_host_network =
            container.uses_host_network || namespace(&pid.to_string()) == namespace("self");
        Ok(Self { name: name.into(), pid, uses_host_network, process })
    }

    pub(super) fn has_stopped(&self) -> bool {
        poll(&mut [PollFd::new(self.process.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO) == Ok(1)
    }
}

//! The TUN device of an agent, and the kernel's settings for it.

use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, OwnedFd};

use tun_rs::{DeviceBuilder, SyncDevice};

use crate::error::Error;

/// The kernel's default of 500 would drop packets whenever the shim waits for a core.
const QUEUE_PACKETS: u32 = 10_000;

/// The device goes, with its routes, once its last descriptor is closed.
pub(super) struct Tun {
    pub(super) device: SyncDevice,
    pub(super) name: String,
    pub(super) index: u32,
}

impl Tun {
    /// Makes a device with the first name of `tickline0`, `tickline1` and so on that is free.
    pub(super) fn create(mtu: u16) -> Result<Self, Error> {
        let is_free = |name: &String| nix::net::if_::if_nametoindex(name.as_str()).is_err();
        let name = (0..).map(|number| format!("tickline{number}")).find(is_free).unwrap_or_default();
        let create = || -> io::Result<Self> {
            let device = DeviceBuilder::new().name(&name).mtu(mtu).build_sync()?;
            // This takes a privilege that a user namespace lacks.
            let _ = device.set_tx_queue_len(QUEUE_PACKETS);
            Ok(Self { index: device.if_index()?, device, name: name.clone() })
        };
        create().map_err(|error| {
            Error::NoNamespace(format!(
                "cannot make a TUN device: {error}; run as root, or run `modprobe tun` and `chmod 666 /dev/net/tun`. A \
                 container needs --device /dev/net/tun --cap-add NET_ADMIN"
            ))
        })
    }

    /// The descriptors from which [`Device::from_descriptors`](tickline_netem::Device::from_descriptors) rebuilds it.
    pub(super) fn descriptors(&self) -> io::Result<Vec<OwnedFd>> {
        Ok(vec![self.device.as_fd().try_clone_to_owned()?, File::open("/proc/self/net/dev")?.into()])
    }
}

/// `name` is a path under `/proc/sys/net`, whose settings belong to this process's namespace.
pub(super) fn set_sysctl(name: &str, value: &str) -> io::Result<()> {
    fs::write(format!("/proc/sys/net/{name}"), value)
        .map_err(|error| io::Error::new(error.kind(), format!("/proc/sys/net/{name}: {error}")))
}

pub(super) fn get_sysctl(name: &str) -> io::Result<String> {
    Ok(fs::read_to_string(format!("/proc/sys/net/{name}"))?.trim().into())
}

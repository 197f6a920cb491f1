//! Enters a new network namespace, and runs a node there. The orchestrator's half is `backend::netns`.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::{fs, io};

use nix::sched::{CloneFlags, unshare};
use nix::unistd::{getegid, geteuid};
use tickline_netem::Device;

use super::names;
use crate::handover;

const NO_NAMESPACE_FIX: &str = "run as root, or allow user namespaces: the sysctls user.max_user_namespaces, \
    kernel.unprivileged_userns_clone and kernel.apparmor_restrict_unprivileged_userns. \
    A container needs --cap-add SYS_ADMIN";
const NO_DEVICE_FIX: &str = "run `modprobe tun` and `chmod 666 /dev/net/tun`. \
    A container needs --device /dev/net/tun --cap-add NET_ADMIN";

/// Creates a node's namespace and network device, and then replaces this process with `command`, if there is
/// one.
///
/// Standard input is a socket. The device is sent on it, or else the reason why there is no device.
pub(super) fn enter(node: u16, nodes: u16, command: &[OsString]) -> io::Result<()> {
    let device = match create_network(node, nodes) {
        Ok(device) => device,
        Err(why) => {
            let _ = handover::send(io::stdin(), None, &why);
            return Err(io::Error::other(why));
        }
    };
    // Addresses work without names, so a host that forbids mounts can still run.
    let warning = match names::install(node, nodes) {
        Ok(()) => String::new(),
        Err(error) => format!(
            "the nodes' names do not resolve, because a namespace cannot have its own \
             /etc/hosts here ({error}); use {{address:n0}}"
        ),
    };
    handover::send(io::stdin(), Some(device), &warning)?;
    match command {
        [] => Ok(()),
        [program, arguments @ ..] => Err(Command::new(program).args(arguments).exec()),
    }
}

/// Enters a new network namespace, and creates the node's device in it. An error gives the cause and the fix.
fn create_network(node: u16, nodes: u16) -> Result<Device, String> {
    unshare_network()
        .map_err(|error| format!("cannot make a network namespace: {error}; {NO_NAMESPACE_FIX}"))?;
    Device::join(node, nodes).map_err(|error| format!("cannot make a TUN device: {error}; {NO_DEVICE_FIX}"))
}

/// Enters a new network namespace. Without privilege, that needs a new user namespace too, in which this user
/// is root.
fn unshare_network() -> io::Result<()> {
    if unshare(CloneFlags::CLONE_NEWNET).is_ok() {
        return Ok(());
    }
    let user = geteuid();
    let group = getegid();
    unshare(CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNET)?;
    fs::write("/proc/self/setgroups", "deny")?;
    fs::write("/proc/self/uid_map", format!("0 {user} 1"))?;
    fs::write("/proc/self/gid_map", format!("0 {group} 1"))
}

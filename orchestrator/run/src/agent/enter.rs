//! Entering a new network namespace, and then becoming a node there.

use std::ffi::OsString;
use std::io;
use std::os::unix::process::CommandExt;

use nix::sched::{CloneFlags, unshare};
use nix::unistd::{getegid, geteuid};
use tickline_netem::Device;

use super::names;
use crate::handover;

const NO_NAMESPACE: &str = "run as root, or allow user namespaces: the sysctls user.max_user_namespaces, \
    kernel.unprivileged_userns_clone and kernel.apparmor_restrict_unprivileged_userns. A container needs --cap-add SYS_ADMIN";
const NO_DEVICE: &str = "run `modprobe tun` and `chmod 666 /dev/net/tun`. A container needs --device /dev/net/tun --cap-add NET_ADMIN";

/// Answers on standard input, which is a socket: with the device, or with why there is none.
pub(super) fn enter(node: u16, nodes: u16, command: &[OsString]) -> io::Result<()> {
    let made = isolate()
        .map_err(|error| format!("cannot make a network namespace: {error}; {NO_NAMESPACE}"))
        .and_then(|()| {
            Device::join(node, nodes)
                .map_err(|error| format!("cannot make a TUN device: {error}; {NO_DEVICE}"))
        });
    let device =
        made.inspect_err(|why| _ = handover::send(io::stdin(), None, why)).map_err(io::Error::other)?;
    // Addresses work without names, so a host that forbids mounts can still run.
    let warning = names::install(node, nodes).err().map(|error| {
        format!("the nodes' names do not resolve, because a namespace cannot have its own /etc/hosts here ({error}); use {{address:n0}}")
    });
    handover::send(io::stdin(), Some(device), &warning.unwrap_or_default())?;
    match command {
        [] => Ok(()),
        [program, arguments @ ..] => Err(std::process::Command::new(program).args(arguments).exec()),
    }
}

/// Without privilege, it takes a user namespace too, in which this user is root.
fn isolate() -> io::Result<()> {
    if unshare(CloneFlags::CLONE_NEWNET).is_ok() {
        return Ok(());
    }
    let (user, group) = (geteuid(), getegid());
    unshare(CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNET)?;
    std::fs::write("/proc/self/setgroups", "deny")?;
    std::fs::write("/proc/self/uid_map", format!("0 {user} 1"))?;
    std::fs::write("/proc/self/gid_map", format!("0 {group} 1"))
}

//! Giving a network namespace its own host name, and making each node's name resolve to its address in the shim.

use std::fs::Permissions;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};
use tickline_netem::member_address;

const HOSTS: &str = "/etc/hosts";
const NAME_SERVICES: &str = "/etc/nsswitch.conf";
/// The C library asks this daemon first, and it knows only the host's names.
const NAME_CACHE: &str = "/var/run/nscd";
const NONE: Option<&str> = None;

/// The changes are made in new mount and host-name namespaces, so the host's own files are untouched.
pub(super) fn install(node: u16, nodes: u16) -> io::Result<()> {
    unshare(CloneFlags::CLONE_NEWNS | CloneFlags::CLONE_NEWUTS)?;
    // Without this, the mounts below would spread back to the host.
    mount(NONE, "/", NONE, MsFlags::MS_REC | MsFlags::MS_SLAVE, NONE)?;
    let ours: String = (0..nodes).map(|node| format!("{} n{node}\n", member_address(node))).collect();
    let theirs = String::from_utf8_lossy(&std::fs::read(HOSTS)?).into_owned();
    cover(HOSTS, &(ours + &without_node_names(&theirs, nodes)))?;
    if let Ok(services) = std::fs::read_to_string(NAME_SERVICES) {
        let others = services.lines().filter(|line| !line.trim_start().starts_with("hosts:"));
        cover(NAME_SERVICES, &others.chain(["hosts: files\n"]).collect::<Vec<_>>().join("\n"))?;
    }
    if Path::new(NAME_CACHE).is_dir() {
        mount(Some("tmpfs"), NAME_CACHE, Some("tmpfs"), MsFlags::empty(), NONE)?;
    }
    Ok(nix::unistd::sethostname(format!("n{node}"))?)
}

/// A host that has run Jepsen may already list machines named n1, n2 and so on.
fn without_node_names(hosts: &str, nodes: u16) -> String {
    let is_node = |word: &str| {
        word.strip_prefix('n').and_then(|digits| digits.parse::<u16>().ok()).is_some_and(|node| node < nodes)
    };
    let line = |line: &str| {
        line.split_whitespace().filter(|word| !is_node(word)).collect::<Vec<_>>().join(" ") + "\n"
    };
    hosts.lines().map(line).collect()
}

/// The mount keeps the text alive after its temporary file is removed.
fn cover(path: &str, text: &str) -> io::Result<()> {
    let mut file = tempfile::NamedTempFile::new()?;
    file.write_all(text.as_bytes())?;
    file.as_file().set_permissions(Permissions::from_mode(0o644))?;
    Ok(mount(Some(file.path()), path, NONE, MsFlags::MS_BIND, NONE)?)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_hosts_own_entries_for_our_names_are_left_out() {
        let hosts = "127.0.0.1\tlocalhost n1\n192.0.2.7 n7 nas\n";
        assert_eq!(super::without_node_names(hosts, 3), "127.0.0.1 localhost\n192.0.2.7 n7 nas\n");
    }
}

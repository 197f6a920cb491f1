//! Gives a network namespace its own host name, and makes each node's name resolve to its address in the
//! shim.

use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};
use nix::unistd::sethostname;
use tempfile::NamedTempFile;
use tickline_netem::member_address;

const HOSTS_FILE: &str = "/etc/hosts";
const NSSWITCH_FILE: &str = "/etc/nsswitch.conf";
/// The folder of the name cache daemon. The C library asks that daemon first, and it knows only the host's
/// names.
const NSCD_FOLDER: &str = "/var/run/nscd";
/// An argument of `mount` that is left out.
const NONE: Option<&str> = None;

/// Sets this node's host name, and makes the names of all nodes resolve.
///
/// The changes are made in new mount and host-name namespaces, so the host's own files are untouched.
pub(super) fn install(node: u16, nodes: u16) -> io::Result<()> {
    unshare(CloneFlags::CLONE_NEWNS | CloneFlags::CLONE_NEWUTS)?;
    // Without this, the mounts below would spread back to the host.
    mount(NONE, "/", NONE, MsFlags::MS_REC | MsFlags::MS_SLAVE, NONE)?;
    let node_entries: String = (0..nodes).map(|node| format!("{} n{node}\n", member_address(node))).collect();
    let host_entries = without_node_names(&String::from_utf8_lossy(&fs::read(HOSTS_FILE)?), nodes);
    mount_text_over(HOSTS_FILE, &(node_entries + &host_entries))?;
    if let Ok(nsswitch) = fs::read_to_string(NSSWITCH_FILE) {
        mount_text_over(NSSWITCH_FILE, &with_hosts_from_files_only(&nsswitch))?;
    }
    if Path::new(NSCD_FOLDER).is_dir() {
        mount(Some("tmpfs"), NSCD_FOLDER, Some("tmpfs"), MsFlags::empty(), NONE)?;
    }
    sethostname(format!("n{node}"))?;
    Ok(())
}

/// Removes the nodes' names from a hosts file. A host that has run Jepsen may already list n1, n2 and so on.
fn without_node_names(hosts: &str, nodes: u16) -> String {
    let mut text = String::new();
    for line in hosts.lines() {
        let words: Vec<&str> = line.split_whitespace().filter(|word| !is_node_name(word, nodes)).collect();
        text.push_str(&words.join(" "));
        text.push('\n');
    }
    text
}

fn is_node_name(word: &str, nodes: u16) -> bool {
    let Some(digits) = word.strip_prefix('n') else { return false };
    digits.parse::<u16>().is_ok_and(|node| node < nodes)
}

/// Rewrites an `nsswitch.conf` so that host names are looked up only in the hosts file.
fn with_hosts_from_files_only(nsswitch: &str) -> String {
    let mut lines: Vec<&str> =
        nsswitch.lines().filter(|line| !line.trim_start().starts_with("hosts:")).collect();
    lines.push("hosts: files\n");
    lines.join("\n")
}

/// Mounts a file that holds `text` over `path`. The mount keeps the text after its temporary file is removed.
fn mount_text_over(path: &str, text: &str) -> io::Result<()> {
    let mut file = NamedTempFile::new()?;
    file.write_all(text.as_bytes())?;
    file.as_file().set_permissions(Permissions::from_mode(0o644))?;
    mount(Some(file.path()), path, NONE, MsFlags::MS_BIND, NONE)?;
    Ok(())
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_hosts_own_entries_for_our_names_are_left_out() {
        let hosts = "127.0.0.1\tlocalhost n1\n192.0.2.7 n7 nas\n";
        assert_eq!(super::without_node_names(hosts, 3), "127.0.0.1 localhost\n192.0.2.7 n7 nas\n");
    }
}

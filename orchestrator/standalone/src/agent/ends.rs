//! The two namespaces at the ends of a link. Each has a kernel's own TCP, so a lost packet is really sent again.

use std::fs;
use std::io;
use std::net::{Ipv4Addr, SocketAddrV4, TcpListener};
use std::os::fd::OwnedFd;

use netconfig_rs::Interface;
use netconfig_rs::sys::InterfaceExt;
use nix::sched::{CloneFlags, unshare};
use nix::unistd::{getegid, geteuid};

use super::device::{Tun, set_sysctl};
use super::protocol::{NEAR_IPV4, NEAR_IPV6, SHIM_MARK};
use crate::error::{Error, cannot};
use crate::netlink::{LOCAL_TABLE, MAIN_TABLE, NextHop, PacketMatch, Ports, Route, Rule};
use crate::selector::Cidr;

const MTU: u16 = 1500;
const FORWARD_TABLE: u32 = 100;

/// Enters a new namespace that sends every packet to its device, and gives that device. Packets for `forwards` go
/// there too, though they are addressed to loopback.
pub(super) fn near(forwards: &[SocketAddrV4]) -> Result<Vec<OwnedFd>, Error> {
    let has_ipv6 = host_has_ipv6();
    let tun = enter_namespace()?;
    let set_up = || {
        tun.device.set_network_address(NEAR_IPV4, 32, None)?;
        Route::new(MAIN_TABLE, Cidr::all(false), NextHop::Interface(tun.index)).add()?;
        if has_ipv6 {
            tun.device.add_address_v6(NEAR_IPV6, 128)?;
            Route::new(MAIN_TABLE, Cidr::all(true), NextHop::Interface(tun.index)).add()?;
        }
        // These let `ping` work with no privilege, and many short connections reuse their ports.
        let _ = set_sysctl("ipv4/ping_group_range", "0 2147483647")
            .or_else(|_| set_sysctl("ipv4/ping_group_range", &format!("{0} {0}", getegid())));
        let _ = set_sysctl("ipv4/tcp_tw_reuse", "1");
        tun.descriptors()
    };
    let mut descriptors = set_up().map_err(cannot("set up the network namespace"))?;
    if !forwards.is_empty() {
        forward_loopback(&tun, forwards).map_err(cannot("forward ports of localhost"))?;
    }
    // These listeners get no connection. They keep the command from starting a server that nothing could reach.
    descriptors.extend(forwards.iter().flat_map(TcpListener::bind).map(OwnedFd::from));
    Ok(descriptors)
}

/// Enters a new namespace that takes every packet from its device as its own, and gives that device.
pub(super) fn far() -> Result<Vec<OwnedFd>, Error> {
    let tun = enter_namespace()?;
    let own_all_but = |near: Cidr| {
        // The route to the near end must be in the same table, or the wider one would be found first.
        Route::new(LOCAL_TABLE, near, NextHop::Interface(tun.index)).add()?;
        Route::new(LOCAL_TABLE, Cidr::all(near.address.is_ipv6()), NextHop::Local).add()
    };
    own_all_but(Cidr::host(NEAR_IPV4.into())).map_err(cannot("set up the network namespace"))?;
    // If these fail, the near end has no IPv6 or cannot forward either, and so nothing depends on them.
    let _ = own_all_but(Cidr::host(NEAR_IPV6.into()));
    let _ = divert_loopback(&tun, None).and_then(|()| {
        // A client that connects to 0.0.0.0 has an address of loopback itself, and its answers must cross the link too.
        let loopback = Cidr::new(Ipv4Addr::LOCALHOST.into(), 8);
        Rule { unless_marked: Some(SHIM_MARK), ..Rule::new(1, FORWARD_TABLE, loopback) }.add()
    });
    let _ = set_sysctl("ipv4/ip_unprivileged_port_start", "0");
    tun.descriptors().map_err(cannot("set up the network namespace"))
}

/// Whether the host has an IPv6 address beyond loopback and link-local ones. If not, programs should not try IPv6.
fn host_has_ipv6() -> bool {
    const GLOBAL_SCOPE: &str = "00";
    let addresses = fs::read_to_string("/proc/self/net/if_inet6").unwrap_or_default();
    addresses.lines().any(|line| line.split_whitespace().nth(3) == Some(GLOBAL_SCOPE))
}

fn enter_namespace() -> Result<Tun, Error> {
    unshare_network().map_err(|error| {
        Error::NoNamespace(format!(
            "cannot make a network namespace: {error}; run as root, or allow user namespaces (`tickline doctor` says how)"
        ))
    })?;
    let loopback = Interface::try_from_name("lo").and_then(|loopback| loopback.set_up(true));
    loopback.map_err(cannot("bring up loopback"))?;
    // Duplicate address detection would keep the IPv6 address from being used for its first second.
    let _ = set_sysctl("ipv6/conf/default/accept_dad", "0");
    let tun = Tun::create(MTU)?;
    // Otherwise closing the device would wait some 30 ms for its removal. It now goes later, with its namespace.
    let _ = tun.device.persist();
    Ok(tun)
}

/// Without privilege it takes a user namespace too, in which the user and the group keep their numbers.
fn unshare_network() -> io::Result<()> {
    if unshare(CloneFlags::CLONE_NEWNET).is_ok() {
        return Ok(());
    }
    let user = geteuid();
    let group = getegid();
    unshare(CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNET)?;
    fs::write("/proc/self/setgroups", "deny")?;
    fs::write("/proc/self/uid_map", format!("{user} {user} 1"))?;
    fs::write("/proc/self/gid_map", format!("{group} {group} 1"))
}

/// The kernel normally drops a packet with an address in 127.0.0.0/8 on any interface but loopback.
fn allow_loopback_addresses(tun: &Tun) -> io::Result<()> {
    let name = &tun.name;
    set_sysctl(&format!("ipv4/conf/{name}/route_localnet"), "1")?;
    set_sysctl(&format!("ipv4/conf/{name}/accept_local"), "1")?;
    set_sysctl(&format!("ipv4/conf/{name}/rp_filter"), "0")?;
    set_sysctl("ipv4/conf/all/rp_filter", "0")
}

/// Makes the table that leads to the device, and room for rules of priority 1 that send loopback's packets there.
fn divert_loopback(tun: &Tun, source: Option<Ipv4Addr>) -> io::Result<()> {
    allow_loopback_addresses(tun)?;
    let everything = Cidr::all(false);
    let to_device = Route::new(FORWARD_TABLE, everything, NextHop::Interface(tun.index));
    Route { source: source.map(Into::into), ..to_device }.add()?;
    // The rule for local addresses comes first by default, so it is moved behind the new ones.
    Rule::new(2, LOCAL_TABLE, everything).add()?;
    Rule::new(0, LOCAL_TABLE, everything).delete()
}

/// Routes these addresses of loopback to the device. The program's own TCP then meets the link, with no relay between.
fn forward_loopback(tun: &Tun, forwards: &[SocketAddrV4]) -> io::Result<()> {
    divert_loopback(tun, Some(NEAR_IPV4))?;
    for address in forwards {
        let ports = Ports::To(address.port(), address.port());
        for packets in [PacketMatch::Tcp(Some(ports)), PacketMatch::Udp(ports)] {
            Rule {
                packets: Some(packets),
                ..Rule::new(1, FORWARD_TABLE, Cidr::host((*address.ip()).into()))
            }
            .add()?;
        }
    }
    Ok(())
}

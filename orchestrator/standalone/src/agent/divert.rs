//! Routing the packets that a running host or container sends into a TUN device.
//!
//! A routing table of our own copies the main one, with the device in place of the chosen interfaces. Rules send the
//! chosen packets to that table. The shim sends them on with a mark, which those rules do not match.

use std::collections::BTreeSet;
use std::fs::File;
use std::io;
use std::net::IpAddr;
use std::os::fd::OwnedFd;

use netconfig_rs::Interface;
use nix::sched::{CloneFlags, setns};

use super::device::{Tun, get_sysctl, set_sysctl};
use super::protocol::{Diversion, SHIM_MARK};
use crate::error::{Error, cannot};
use crate::netlink::{NextHop, PortMatch, Route, Rule};
use crate::selector::{Cidr, Selector};

/// The rules come just before that of the main table, so the host's own policy routing is left alone.
const RULE_PRIORITY: u32 = 32_000;
/// The index of the device is added to this, which gives each session a table of its own.
const FIRST_TABLE: u32 = 0x7469_0000;
const LOOPBACK_INDEX: u32 = 1;
const STRICT: &str = "1";
const LOOSE: &str = "2";

/// What has been changed and does not go with the device. Dropping it undoes the changes.
#[derive(Default)]
pub(super) struct Changes {
    rules: Vec<Rule>,
    routes: Vec<Route>,
    /// The name and the old value of each setting.
    sysctls: Vec<(String, String)>,
}

impl Drop for Changes {
    fn drop(&mut self) {
        // One that cannot be undone has gone already, with its device or its namespace.
        for rule in &self.rules {
            let _ = rule.delete();
        }
        for route in &self.routes {
            let _ = route.delete();
        }
        for (name, value) in &self.sysctls {
            let _ = set_sysctl(name, value);
        }
    }
}

/// Gives the device to which the packets now go.
pub(super) fn install(request: &Diversion, changes: &mut Changes) -> Result<Vec<OwnedFd>, Error> {
    if let Some(pid) = request.pid {
        let entered = File::open(format!("/proc/{pid}/ns/net"))
            .and_then(|file| Ok(setns(file, CloneFlags::CLONE_NEWNET)?));
        entered.map_err(|error| {
            Error::Host(format!("cannot enter the container's network: {error}; run this as root"))
        })?;
    }
    let mut routes = Route::main_table().map_err(cannot("read the routes"))?;
    // Such an address means something only on its own interface.
    routes.retain(|route| !matches!(route.to.address, IpAddr::V6(ip) if ip.is_unicast_link_local()));
    let chosen = choose_interfaces(request.interface.as_deref(), &routes)?;
    let interfaces: Vec<_> =
        chosen.iter().filter_map(|index| Interface::try_from_index(*index).ok()).collect();
    let mtu = interfaces.iter().filter_map(|interface| interface.mtu().ok()).min().unwrap_or(1500);
    let tun = Tun::create(u16::try_from(mtu).unwrap_or(u16::MAX))?;
    let table = FIRST_TABLE + tun.index;
    let mut divert = || {
        for interface in &interfaces {
            loosen_reverse_path_filter(
                &interface.name().map_err(|error| io::Error::other(error.to_string()))?,
                changes,
            )?;
        }
        // A reset enters by the device, with the address of the other end.
        let _ = set_sysctl(&format!("ipv4/conf/{}/rp_filter", tun.name), LOOSE);
        for route in &routes {
            let copy = copy_route(route, table, &chosen, tun.index);
            match copy.add() {
                // Several routes of the main table can differ only in their gateways.
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
                result => result?,
            }
            changes.routes.push(copy);
        }
        let has_ipv6 = routes.iter().any(|route| route.to.address.is_ipv6());
        for rule in rules(&request.selector, table, has_ipv6) {
            rule.add()?;
            changes.rules.push(rule);
        }
        tun.descriptors()
    };
    divert().map_err(cannot("change the routes"))
}

/// The indices of the interfaces whose packets are diverted.
fn choose_interfaces(name: Option<&str>, routes: &[Route]) -> Result<BTreeSet<u32>, Error> {
    let mut routed = BTreeSet::new();
    for route in routes {
        if let NextHop::Interface(index) = route.next_hop
            && index != LOOPBACK_INDEX
        {
            routed.insert(index);
        }
    }
    let Some(name) = name else {
        let no_network = || Error::Input("the container has no network apart from loopback".into());
        return if routed.is_empty() { Err(no_network()) } else { Ok(routed) };
    };
    match nix::net::if_::if_nametoindex(name) {
        Ok(index) if routed.contains(&index) => Ok([index].into()),
        Ok(LOOPBACK_INDEX) => Err(Error::Input(format!(
            "the packets on {name} take no route that can be changed; use `tickline exec --forward` or `tickline netem --tcp`"
        ))),
        Ok(_) => Err(Error::Input(format!("no route of the main table leads out of {name}; see `ip route`"))),
        Err(_) => Err(Error::Input(format!("there is no interface \"{name}\"; see `ip link`"))),
    }
}

/// A strict filter drops a packet that comes in by another interface than its answer would leave by.
fn loosen_reverse_path_filter(interface: &str, changes: &mut Changes) -> io::Result<()> {
    let name = format!("ipv4/conf/{interface}/rp_filter");
    let own = get_sysctl(&name)?;
    // The kernel uses the higher of the two values.
    if own.clone().max(get_sysctl("ipv4/conf/all/rp_filter")?) == STRICT {
        set_sysctl(&name, LOOSE)?;
        changes.sysctls.push((name, own));
    }
    Ok(())
}

fn copy_route(route: &Route, table: u32, chosen: &BTreeSet<u32>, tun: u32) -> Route {
    match route.next_hop {
        NextHop::Interface(index) if chosen.contains(&index) => {
            // The device has no address, so the kernel would choose a source from any interface.
            let source =
                route.source.or_else(|| first_ipv4_address(index).filter(|_| route.to.address.is_ipv4()));
            Route { table, next_hop: NextHop::Interface(tun), source, ..*route }
        }
        NextHop::Interface(_) | NextHop::Local | NextHop::Throw => {
            Route { table, next_hop: NextHop::Throw, source: None, ..*route }
        }
    }
}

fn first_ipv4_address(interface: u32) -> Option<IpAddr> {
    let networks = Interface::try_from_index(interface).ok()?.addresses().ok()?;
    networks.iter().map(|network| network.addr()).find(IpAddr::is_ipv4)
}

fn rules(selector: &Selector, table: u32, has_ipv6: bool) -> Vec<Rule> {
    let mut destinations = selector.destinations.clone();
    if destinations.is_empty() {
        destinations.push(Cidr::all(false));
        destinations.extend(has_ipv6.then(|| Cidr::all(true)));
    }
    let mut ports = Vec::new();
    for &port in &selector.ports {
        for is_tcp in [true, false] {
            ports.extend([false, true].map(|is_source| Some(PortMatch { is_tcp, is_source, port })));
        }
    }
    if ports.is_empty() {
        ports.push(None);
    }
    let mut rules = Vec::new();
    for to in destinations {
        for &port in &ports {
            rules.push(Rule { port, unless_marked: Some(SHIM_MARK), ..Rule::new(RULE_PRIORITY, table, to) });
        }
    }
    rules
}

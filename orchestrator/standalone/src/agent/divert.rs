//! Routing the packets that a running host or container sends into a TUN device.
//!
//! Rules send the chosen packets to a [`Mirror`] of the main table. The shim sends them on with a mark, which those
//! rules do not match.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;

use netconfig_rs::Interface;
use nix::net::if_::if_nametoindex;
use nix::sched::{CloneFlags, setns};

use super::device::{Tun, set_sysctl};
use super::mirror::{Mirror, chosen_interfaces, main_routes};
use super::protocol::{Diversion, SHIM_MARK};
use crate::error::{Error, cannot};
use crate::netlink::{LOOPBACK_INDEX, PacketMatch, Ports, Rule};
use crate::selector::{Cidr, Selector};

/// The rules come just before that of the main table, so the host's own policy routing is left alone.
const RULE_PRIORITY: u32 = 32_765;

/// What has been changed and does not go with the device. Dropping it undoes the changes.
pub(super) struct Changes {
    rules: Vec<Rule>,
    pub(super) mirror: Mirror,
}

impl Drop for Changes {
    fn drop(&mut self) {
        for rule in &self.rules {
            let _ = rule.delete();
        }
    }
}

/// Gives the changes, and the device to which the packets now go.
pub(super) fn install(request: &Diversion) -> Result<(Changes, Vec<OwnedFd>), Error> {
    if let Some(pid) = request.pid {
        let entered = File::open(format!("/proc/{pid}/ns/net"))
            .and_then(|file| Ok(setns(file, CloneFlags::CLONE_NEWNET)?));
        entered.map_err(|error| {
            Error::Host(format!("cannot enter the container's network: {error}; run this as root"))
        })?;
    }
    let name = request.interface.as_deref();
    let chosen = chosen_interfaces(name, &main_routes().map_err(cannot("read the routes"))?);
    let mtus = chosen.iter().filter_map(|index| Interface::try_from_index(*index).ok()?.mtu().ok());
    let mtu = mtus.min().ok_or_else(|| Error::Input(why_nothing_is_chosen(name)))?;
    let tun = Tun::create(u16::try_from(mtu).unwrap_or(u16::MAX))?;
    // Docker turns IPv6 off for new devices, even in a container that has it.
    let has_ipv6 = set_sysctl(&format!("ipv6/conf/{}/disable_ipv6", tun.name), "0").is_ok();
    let mut changes =
        Changes { rules: Vec::new(), mirror: Mirror::new(request.interface.clone(), tun.index) };
    let mut divert = || -> io::Result<Vec<OwnedFd>> {
        changes.mirror.update()?;
        for rule in rules(&request.selector, changes.mirror.table(), has_ipv6) {
            rule.add()?;
            changes.rules.push(rule);
        }
        tun.descriptors()
    };
    let descriptors = divert().map_err(cannot("change the routes"))?;
    Ok((changes, descriptors))
}

fn why_nothing_is_chosen(interface: Option<&str>) -> String {
    let Some(name) = interface else { return "the container has no network apart from loopback".into() };
    match if_nametoindex(name) {
        Ok(LOOPBACK_INDEX) => format!(
            "the packets on {name} take no route that can be changed; use `tickline exec --forward` or `tickline netem --tcp`"
        ),
        Ok(_) => format!("no route of the main table leads out of {name}; see `ip route`"),
        Err(_) => format!("there is no interface \"{name}\"; see `ip link`"),
    }
}

/// Every rule names a protocol, and one for UDP names ports. A rule that matched more would also answer the questions
/// that Docker and `ip route add` ask about a gateway. They would then add routes to the device, which go with it.
fn rules(selector: &Selector, table: u32, has_ipv6: bool) -> Vec<Rule> {
    let mut destinations = selector.destinations.clone();
    if destinations.is_empty() {
        destinations.push(Cidr::all(false));
        destinations.extend(has_ipv6.then(|| Cidr::all(true)));
    }
    let mut kinds = Vec::new();
    for &port in &selector.ports {
        for ports in [Ports::To(port, port), Ports::From(port, port)] {
            kinds.extend([PacketMatch::Tcp(Some(ports)), PacketMatch::Udp(ports)]);
        }
    }
    if kinds.is_empty() {
        // A rule cannot name the last port, so a datagram that is sent to it is matched by its source.
        let any_udp = [Ports::To(1, u16::MAX - 1), Ports::From(1, u16::MAX - 1)].map(PacketMatch::Udp);
        kinds.extend([PacketMatch::Tcp(None), PacketMatch::Icmp].into_iter().chain(any_udp));
    }
    let mut rules = Vec::new();
    for to in destinations {
        for &kind in &kinds {
            rules.push(Rule {
                packets: Some(kind),
                unless_marked: Some(SHIM_MARK),
                ..Rule::new(RULE_PRIORITY, table, to)
            });
        }
    }
    rules
}

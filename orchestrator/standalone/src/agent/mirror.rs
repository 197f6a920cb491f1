//! A routing table that follows the main one, with a TUN device in place of the chosen interfaces.

use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use nix::net::if_::{if_indextoname, if_nametoindex};
use nix::sys::socket::{setsockopt, sockopt};

use super::device::{get_sysctl, set_sysctl};
use super::protocol::{SHIM_MARK, SocketKind, Transport};
use crate::netlink::{LOOPBACK_INDEX, NextHop, Route};

/// The index of the device is added to this, which gives each session a table of its own.
const FIRST_TABLE: u32 = 0x7469_0000;
const STRICT: &str = "1";
const LOOSE: &str = "2";

/// Dropping it undoes its changes.
pub(super) struct Mirror {
    /// The chosen interface. With none, all are chosen but loopback.
    interface: Option<String>,
    tun: u32,
    routes: Vec<Route>,
    /// The name and the old value of each setting.
    sysctls: Vec<(String, String)>,
}

/// The routes of the main table, without those that mean something only on their own interface.
pub(super) fn main_routes() -> io::Result<Vec<Route>> {
    let mut routes = Route::main_table()?;
    routes.retain(|route| !matches!(route.to.address, IpAddr::V6(ip) if ip.is_unicast_link_local()));
    Ok(routes)
}

/// The indices of the interfaces that these routes lead to: the one with this name, or else all but loopback.
pub(super) fn chosen_interfaces(name: Option<&str>, routes: &[Route]) -> BTreeSet<u32> {
    let named = name.map(|name| if_nametoindex(name).ok());
    let mut chosen = BTreeSet::new();
    for route in routes {
        if let NextHop::Interface(index) = route.next_hop
            && index != LOOPBACK_INDEX
            && named.is_none_or(|named| named == Some(index))
        {
            chosen.insert(index);
        }
    }
    chosen
}

impl Mirror {
    pub(super) fn new(interface: Option<String>, tun: u32) -> Self {
        Self { interface, tun, routes: Vec::new(), sysctls: Vec::new() }
    }

    pub(super) fn table(&self) -> u32 {
        FIRST_TABLE + self.tun
    }

    /// Brings the table up to date. After an error it still does the rest, and the next call tries again.
    ///
    /// The main table also lists each path MTU that the kernel has learned, which reaches the sockets in this way.
    pub(super) fn update(&mut self) -> io::Result<()> {
        let main = main_routes()?;
        let chosen = chosen_interfaces(self.interface.as_deref(), &main);
        let mut result = Ok(());
        for index in &chosen {
            result = result.and(self.loosen_reverse_path_filter(*index));
        }
        let mut wanted: Vec<Route> = Vec::new();
        for route in &main {
            // Of several routes that differ only in where they lead, the kernel uses the first.
            if !wanted.iter().any(|other| other.to == route.to && other.metric == route.metric) {
                wanted.push(self.copy(route, &chosen));
            }
        }
        for stale in self.routes.extract_if(.., |route| !wanted.contains(route)) {
            let _ = stale.delete();
        }
        for route in wanted {
            if !self.routes.contains(&route) {
                result = result.and(route.add().map(|()| self.routes.push(route)));
            }
        }
        result
    }

    fn copy(&self, route: &Route, chosen: &BTreeSet<u32>) -> Route {
        let table = self.table();
        match route.next_hop {
            NextHop::Interface(index) if chosen.contains(&index) => {
                // The device has no address, so the kernel would choose a source from any interface.
                let source = route.source.or_else(|| usual_source(route).ok());
                Route { table, next_hop: NextHop::Interface(self.tun), source, ..route.clone() }
            }
            NextHop::Interface(_) | NextHop::Local | NextHop::Throw => {
                Route { metric: route.metric, ..Route::new(table, route.to, NextHop::Throw) }
            }
        }
    }

    /// A strict filter drops a packet that comes in by another interface than its answer would leave by.
    fn loosen_reverse_path_filter(&mut self, interface: u32) -> io::Result<()> {
        let name = format!("ipv4/conf/{}/rp_filter", if_indextoname(interface)?.to_string_lossy());
        let own = get_sysctl(&name)?;
        // The kernel uses the higher of the two values.
        if own.clone().max(get_sysctl("ipv4/conf/all/rp_filter")?) == STRICT {
            set_sysctl(&name, LOOSE)?;
            self.sysctls.push((name, own));
        }
        Ok(())
    }
}

/// The source address that the kernel gives a packet on this route. Connecting a UDP socket tells, and sends nothing.
fn usual_source(route: &Route) -> io::Result<IpAddr> {
    // A default route is stood for by an address of the ranges for documentation, which no other route should cover.
    let destination: IpAddr = match route.to.address {
        IpAddr::V4(ip) if ip.is_unspecified() => Ipv4Addr::new(198, 51, 100, 1).into(),
        IpAddr::V6(ip) if ip.is_unspecified() => Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1).into(),
        IpAddr::V4(_) | IpAddr::V6(_) => route.to.address,
    };
    let socket = SocketKind { transport: Transport::Udp, is_ipv6: destination.is_ipv6() }.open()?;
    setsockopt(&socket, sockopt::Mark, &SHIM_MARK)?;
    let socket = std::net::UdpSocket::from(socket);
    socket.connect(SocketAddr::new(destination, 9))?;
    Ok(socket.local_addr()?.ip())
}

impl Drop for Mirror {
    fn drop(&mut self) {
        // One that cannot be undone has gone already, with its device.
        for route in &self.routes {
            let _ = route.delete();
        }
        for (name, value) in &self.sysctls {
            let _ = set_sysctl(name, value);
        }
    }
}

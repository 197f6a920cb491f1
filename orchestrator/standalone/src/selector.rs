//! Which of a host's or a container's packets are impaired.

use std::net::IpAddr;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// A network, such as 10.0.0.0/8. An address alone is a network of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cidr {
    /// The first address of the network.
    pub(crate) address: IpAddr,
    pub(crate) prefix_bits: u8,
}

impl Cidr {
    /// Clears the bits of `address` that follow the prefix.
    pub(crate) fn new(address: IpAddr, prefix_bits: u8) -> Self {
        let address = match address {
            IpAddr::V4(ip) => {
                let mask = u32::MAX.checked_shr(prefix_bits.into()).map_or(u32::MAX, |host| !host);
                IpAddr::V4((ip.to_bits() & mask).into())
            }
            IpAddr::V6(ip) => {
                let mask = u128::MAX.checked_shr(prefix_bits.into()).map_or(u128::MAX, |host| !host);
                IpAddr::V6((ip.to_bits() & mask).into())
            }
        };
        Self { address, prefix_bits }
    }

    pub(crate) fn host(address: IpAddr) -> Self {
        Self { address, prefix_bits: if address.is_ipv4() { 32 } else { 128 } }
    }

    /// Every address of one version of IP.
    pub(crate) fn all(is_ipv6: bool) -> Self {
        Self { address: if is_ipv6 { [0u8; 16].into() } else { [0u8; 4].into() }, prefix_bits: 0 }
    }

    pub(crate) fn contains(self, address: IpAddr) -> bool {
        Self::new(address, self.prefix_bits) == self
    }
}

impl FromStr for Cidr {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let usage = || "write an IP address or a network, as in 10.0.0.7 or 10.0.0.0/24".to_owned();
        let (address, prefix) = match text.trim().split_once('/') {
            Some((address, prefix)) => (address, Some(prefix)),
            None => (text.trim(), None),
        };
        let host = Self::host(address.parse().map_err(|_| usage())?);
        match prefix.map(str::parse) {
            None => Ok(host),
            Some(Ok(bits)) if bits <= host.prefix_bits => Ok(Self::new(host.address, bits)),
            Some(_) => Err(usage()),
        }
    }
}

/// A packet is chosen if it matches one of the destinations and one of the ports. An empty list matches all.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Selector {
    /// The networks that the packet may go to.
    pub destinations: Vec<Cidr>,
    /// The TCP or UDP ports that the packet may go to, or come from.
    pub ports: Vec<u16>,
}

impl Selector {
    pub(crate) fn is_empty(&self) -> bool {
        self.destinations.is_empty() && self.ports.is_empty()
    }

    pub(crate) fn matches(&self, destination: IpAddr, ports: [u16; 2]) -> bool {
        let has_destination = self.destinations.is_empty()
            || self.destinations.iter().any(|network| network.contains(destination));
        has_destination && (self.ports.is_empty() || ports.iter().any(|port| self.ports.contains(port)))
    }
}

#[cfg(test)]
mod tests {
    use super::Cidr;

    #[test]
    fn a_network_holds_the_addresses_under_its_prefix_and_no_others() {
        let contains = |network: &str, address: &str| {
            network.parse::<Cidr>().unwrap().contains(address.parse().unwrap())
        };
        assert!(
            contains("10.1.2.3/16", "10.1.200.9")
                && contains("0.0.0.0/0", "8.8.8.8")
                && contains("fd00::1", "fd00::1")
        );
        assert!(
            !contains("10.1.2.3", "10.1.2.4")
                && !contains("0.0.0.0/0", "::1")
                && !contains("fd00::/64", "10.0.0.1")
        );
        assert!(
            ["", "db", "10.0.0.0/33", "10.0.0.0/", "::/129"].iter().all(|text| text.parse::<Cidr>().is_err())
        );
    }
}

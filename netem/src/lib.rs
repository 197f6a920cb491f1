//! A bad network in user space.
//!
//! A [`Link`] is the model: it decides the fate of each packet from a seed, and knows no socket and no
//! clock. A [`Mesh`] applies the model to the UDP between the members of a cluster, a [`Router`] to all of
//! their IP traffic, and a [`Proxy`] to the UDP between one server and its clients. Whichever of these stands
//! between the programs is called the shim, and its [`Audit`] says what it did to their packets.
//!
//! ```
//! use tickline_netem::{Conditions, Fate, Link, Packet, Phase, tc};
//!
//! let mut conditions = Conditions::default();
//! tc::apply("delay 20ms 5ms", &mut conditions)?;
//! let mut link = Link::new(7, 0, vec![Phase { from_ns: 0, conditions }]);
//! let (fate, _copy) = link.admit(0, Packet { bytes: 1200, ecn_capable: false });
//! let Fate::Deliver { at_ns, .. } = fate else { unreachable!("this link loses nothing") };
//! assert!((15_000_000..=25_000_000).contains(&at_ns));
//! # Ok::<(), tickline_netem::Invalid>(())
//! ```

#![warn(missing_docs)]

mod audit;
mod bottleneck;
mod capture;
mod conditions;
mod counters;
mod device;
mod distribution;
#[doc(hidden)]
pub mod fit;
mod ip;
mod lateness;
mod link;
mod loss;
mod ports;
mod relay;
mod reset;
mod routes;
mod switch;
pub mod tc;
mod trace;
mod tunnel;
pub mod units;

pub use audit::{Audit, Health, PortPackets, Unroutable};
pub use bottleneck::Bottleneck;
pub use conditions::{Conditions, PortConditions};
pub use counters::Counters;
pub use device::Device;
pub use distribution::Distribution;
pub use ip::{member_address, member_address6};
pub use lateness::Lateness;
pub use link::{DropCause, Fate, Link, Packet, Phase};
pub use loss::Loss;
pub use relay::{Mesh, MeshOptions, Proxy, Reset, Router};
#[doc(hidden)]
pub use relay::{PacketHandler, Wire, WireEnd};
#[doc(hidden)]
pub use reset::{Connection, Injection, Resets, Resetter};
#[doc(hidden)]
pub use switch::{Dispatch, Switch};
pub use trace::Trace;

/// An error in something that a user wrote. Its message says what is wrong and how to fix it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Invalid(String);

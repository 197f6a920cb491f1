//! A bad network for any command, connection or running container, with no cluster.
//!
//! Each way of putting the link model in front of something is an [`Emulator`]. A [`Session`] gives one its timeline,
//! and takes the changes that `tickline set` sends. This crate is internal to tickline.

#![warn(missing_docs)]

pub mod agent;
mod connections;
mod control;
mod descriptors;
mod egress;
mod emulator;
mod error;
mod exec;
mod gateway;
mod namespace;
mod netlink;
mod packet;
mod schedule;
mod selector;
mod session;
mod stream_relay;
mod tcp_relay;
mod timeline;
mod udp_relay;

pub use control::{CONTROL_VARIABLE, Change, send_change};
pub use egress::{Egress, Sender};
pub use emulator::{Emulator, Statistics};
pub use error::{Error, NOT_EXECUTABLE, NOT_FOUND, OWN_FAILURE};
pub use exec::{Exec, ExecOutcome};
pub use selector::{Cidr, Selector};
pub use session::Session;
pub use stream_relay::StreamRelay;
pub use tcp_relay::TcpRelay;
pub use timeline::{NetworkSource, Timeline};
pub use udp_relay::UdpRelay;

//! Whole clusters, through the real binaries. Nothing here uses a fixed port or a shared folder.

mod backends;
mod bench;
mod examples;
mod faults;
mod harness;
mod input;
mod interop;
mod lifecycle;
mod live;
mod network;
mod proxy;
mod shim;
mod stored;
mod swarm;
mod sweep;
mod workloads;

//! Whole clusters, through the real binaries. Nothing here uses a fixed port or a shared folder.

mod backends;
mod bench;
mod browser;
mod examples;
mod faults;
mod harness;
mod histories;
mod host;
mod input;
mod interop;
mod lifecycle;
mod live;
mod manual;
mod network;
mod programs;
mod proxy;
mod report;
mod shim;
mod stored;
mod swarm;
mod sweep;
mod workloads;

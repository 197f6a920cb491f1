//! Whole clusters, through the real binaries. Nothing here uses a fixed port or a shared folder.

mod examples;
mod faults;
mod harness;
mod input;
mod interop;
mod lifecycle;
mod network;
mod proxy;
mod shim;
mod stored;
mod workloads;

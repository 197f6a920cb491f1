//! Each checker holds on a good history, and fails on one damaged for the purpose.

mod assembly;
mod clocks;
mod digests;
mod foreign;
mod linear;
mod mutex;
mod programs;
mod replicas;
mod script;
mod snapshots;

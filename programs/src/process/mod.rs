//! A user's processes. Nothing that they do can block the node, or fill its memory or its log.
//!
//! The program and its adapter are descendants of the node's process, so a pause or a kill reaches them all.

mod children;
mod descendants;
mod launcher;
mod log;
mod stdin;

pub use descendants::signal_descendants;
pub use launcher::ProcessEvent;
pub(crate) use launcher::{Launcher, MAX_LINE_BYTES, ProcessEventKind, ProcessRole};
pub(crate) use log::ProcessLog;
pub(crate) use stdin::ProgramStdin;

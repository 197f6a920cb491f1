//! A user's processes. Nothing that they do can block the node, or fill its memory or its log.
//!
//! The program and its adapter are descendants of the node's process, so a pause or a kill reaches them all.

mod children;
mod descendants;
mod event;
mod launcher;
mod log;
mod stdin;

pub use self::descendants::signal_descendants;
pub use self::event::ProcessEvent;
pub(crate) use self::event::{ProcessEventKind, ProcessRole};
pub(crate) use self::launcher::{Launcher, MAX_LINE_BYTES};
pub(crate) use self::log::ProcessLog;
pub(crate) use self::stdin::ProgramStdin;

//! What happened in a run, and whether it was right.
//!
//! Each node writes a [`NodeLog`]. [`History::assemble`] joins the logs by their messages, and the functions
//! of [`check`] judge the result. Nothing here is shared with the algorithms that it judges, and
//! happened-before is never taken from the timestamps under test.
//!
//! ```
//! use tickline_history::{Event, History, Kind, Label, NodeId, NodeLog, Outcome, TrueTime, check};
//!
//! let mut logs = [NodeLog::new(NodeId(0), 2), NodeLog::new(NodeId(1), 2)];
//! logs[0].events.push(Event::new(TrueTime(10), 7, Kind::Send { to: None, label: Label::Sync }));
//! logs[1].events.push(Event::new(TrueTime(20), 7, Kind::Recv { from: NodeId(0), sent: 1 }));
//! let history = History::assemble(logs.into())?;
//! assert_eq!(check::clock_condition(&history).result, Outcome::Violated);
//! # Ok::<(), tickline_history::Damage>(())
//! ```

#![warn(missing_docs)]

mod assembly;
mod causality;
pub mod check;
pub mod clocks;
mod describe;
mod digest;
mod event;
mod export;
mod file;
pub mod foreign;
mod history;
mod json;
pub mod linear;
mod log;
pub mod measure;
mod shiviz;
mod shorten;
mod span;

pub use assembly::Damage;
pub use causality::{Hop, Relation};
pub use check::{Check, CheckName, Outcome, Witness};
pub use digest::{Digest, Digester};
pub use event::{
    Call, Cause, Event, EventId, Fate, InFlight, Kind, Label, LocalState, NodeId, OperationId, Reply,
    ShortName, Status, TrueTime,
};
pub use export::write_jsonl;
pub use file::{FileError, Writer};
pub use history::History;
pub use log::{Closing, Header, NodeLog, Reset, ResetCause};
pub use shiviz::write_shiviz;
pub use span::Span;

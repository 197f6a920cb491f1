//! The algorithms of Lamport's "Time, Clocks, and the Ordering of Events in a Distributed System" (1978)
//! and Chandy-Lamport snapshots, as state machines with no I/O. The crate is internal to tickline, and only
//! [`replica::StateMachine`] is kept the same across releases.
//!
//! Comments name the paper's rules as it does. IR1 and IR2 are its implementation rules for logical clocks,
//! and IR1' and IR2' are those for physical clocks. Footnote numbers are the paper's too.
//!
//! A [`Process`] stamps events and queues [`Effect`]s. An algorithm is handed the process along with each
//! input, and the caller carries the effects out. Here n1 asks n0, the initial holder, for a resource:
//!
//! ```
//! use tickline_proto::lock::{LamportLock, Lock};
//! use tickline_proto::{Cause, ClockKind, Effect, NodeId, Process, Received, TieBreak};
//!
//! let start = |id| {
//!     let process = Process::new(NodeId(id), 2, ClockKind::Logical, TieBreak::Id);
//!     (process, LamportLock::new(2, 1, false))
//! };
//! let mut nodes = [start(0), start(1)];
//! let (process, lock) = &mut nodes[0];
//! let (initial, resource) = tickline_proto::lock::hold_initially(process, 1)[0];
//! lock.release(process, initial, resource);
//! let (process, lock) = &mut nodes[1];
//! let request = process.next_operation();
//! lock.request(process, request, resource, Cause::Client);
//!
//! for (from, to) in [(1, 0), (0, 1)] {
//!     while let Some(effect) = nodes[from].0.poll_effect() {
//!         if let Effect::Send { stamp, message, .. } = effect {
//!             let (process, lock) = &mut nodes[to];
//!             process.receive(stamp, std::time::Duration::ZERO)?;
//!             lock.handle_message(process, Received { from: NodeId(from as u16), id: 0, stamp }, message);
//!         }
//!     }
//! }
//! let (process, lock) = &mut nodes[1];
//! assert_eq!(lock.poll_grant(process), Some((request, resource)));
//! # Ok::<(), tickline_proto::TimestampTooLarge>(())
//! ```

#![warn(missing_docs)]

mod clock;
mod event;
mod global_state;
mod id;
pub mod kv;
mod label;
pub mod lock;
mod order;
mod physical;
mod process;
pub mod replica;
pub mod resync;

pub mod snapshot;
pub mod workload;

pub use clock::{ClockKind, Timestamp, TimestampTooLarge};
pub use event::{Call, Cause, Event, Reply};
pub use id::{NodeId, OperationId, Resource};
pub use label::{Label, Labelled};
pub use order::{Place, TieBreak};
pub use physical::{Oscillator, PhysicalTime};
pub use process::{Effect, Process, Received, Recipients};
pub use tickline_rng::Rng;

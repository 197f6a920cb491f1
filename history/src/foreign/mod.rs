//! Client histories from elsewhere: Jepsen's text logs, EDN, and JSON Lines.

mod client_history;
mod edn;
mod entry;
mod formats;
mod unreadable;

pub use client_history::ClientHistory;
pub use unreadable::Unreadable;

//! The templates and charts from which reports are made. Each page is one file that needs no network.
//!
//! This crate is internal to tickline. It is given plain data, and knows nothing of runs.

#![warn(missing_docs)]

pub mod chart;
mod templates;
pub mod words;

pub use templates::{MAX_ROWS, REPORT_FILE, render};

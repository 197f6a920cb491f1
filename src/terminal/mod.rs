//! What people see. Results go to standard output, and all else to standard error.

pub(crate) mod figures;
mod output;
mod progress;
mod style;
mod summary;
mod table;
mod verdict;
mod wrap;

pub(crate) use output::{error, note, print, print_before_exit, print_summary, warning};
pub(crate) use progress::ProgressLine;
pub(crate) use table::table;
pub(crate) use tickline_orchestrator::words::escape_control_characters;
pub(crate) use verdict::{check, finding, verdict_line};
pub(crate) use wrap::wrapped;

//! The host's reports to the rest of the testbed.

use std::collections::BTreeSet;

use serde_json::Value;
use tickline_history::NodeId;

use crate::messages::{HostReport, MessageReport};

/// A node reports at most this many different warnings.
const MAX_WARNINGS: usize = 4;

/// Passes reports to the owner of the host.
pub(super) struct Reporter<'a> {
    report: &'a dyn Fn(HostReport),
    /// Whether a shim carries the program's messages. A program that does its own networking has no such shim.
    has_message_shim: bool,
    /// The warnings that have been reported.
    warnings: BTreeSet<String>,
}

impl<'a> Reporter<'a> {
    pub(super) fn new(report: &'a dyn Fn(HostReport), has_message_shim: bool) -> Self {
        Self { report, has_message_shim, warnings: BTreeSet::new() }
    }

    /// Reports to the shim that carries the program's messages, if there is one.
    pub(super) fn report_to_shim(&self, report: MessageReport) {
        if self.has_message_shim {
            (self.report)(HostReport::Messages(report));
        }
    }

    /// Passes on the program's reply to a client of node `to`.
    pub(super) fn report_reply(&self, to: NodeId, message: Value) {
        (self.report)(HostReport::Reply { to, message });
    }

    /// Reports a warning, unless it is a repeat or the limit has been reached.
    pub(super) fn warn(&mut self, text: String) {
        if self.warnings.len() < MAX_WARNINGS && self.warnings.insert(text.clone()) {
            (self.report)(HostReport::Warning(text));
        }
    }
}

//! Gathers the output of every node into one queue, which the driver's thread reads.

use std::io::{self, Read};
use std::sync::mpsc;
use std::time::Duration;

use tickline_node::control::Report;

use crate::control::{read_reports, small_thread};
use crate::shim::NodeConnection;

/// When the inbox holds this many items, the threads that read the nodes' output wait.
const MAX_ITEMS: usize = 256;

/// Something that was read from a node's output.
pub(super) enum NodeOutput {
    Report(Report),
    /// The start of a line that is not a report. Nothing is read after such a line.
    InvalidLine(String),
    /// Nothing more will come from this incarnation of the node.
    Closed,
}

pub(super) struct InboxItem {
    pub(super) node: u16,
    /// The incarnation of the node that the output is from.
    pub(super) incarnation: u32,
    pub(super) output: NodeOutput,
}

pub(super) struct Inbox {
    sender: mpsc::SyncSender<InboxItem>,
    receiver: mpsc::Receiver<InboxItem>,
}

impl Inbox {
    pub(super) fn new() -> Self {
        let (sender, receiver) = mpsc::sync_channel(MAX_ITEMS);
        Self { sender, receiver }
    }

    /// Starts a thread that reads one incarnation's output into the inbox. If the node has a connection to
    /// the message shim, its reports about messages go there instead.
    pub(super) fn spawn_reader(
        &self,
        node: u16,
        incarnation: u32,
        reader: Box<dyn Read + Send>,
        shim_connection: Option<NodeConnection>,
    ) -> io::Result<()> {
        let sender = self.sender.clone();
        let post = move |output| sender.send(InboxItem { node, incarnation, output }).is_ok();
        small_thread(format!("n{node} reports"))
            .spawn(move || forward_output(reader, shim_connection, post))?;
        Ok(())
    }

    /// Returns the next item, if one comes within `timeout`.
    pub(super) fn receive(&self, timeout: Duration) -> Option<InboxItem> {
        self.receiver.recv_timeout(timeout).ok()
    }
}

/// Passes a node's output to `post`, which returns false once the inbox has been dropped.
fn forward_output(
    reader: impl Read,
    mut shim_connection: Option<NodeConnection>,
    post: impl Fn(NodeOutput) -> bool,
) {
    for line in read_reports(reader) {
        let report = match line {
            Ok(report) => report,
            Err(start) => {
                post(NodeOutput::InvalidLine(start));
                break;
            }
        };
        let unhandled = match &mut shim_connection {
            Some(connection) => connection.intercept(report),
            None => Some(report),
        };
        if let Some(report) = unhandled
            && !post(NodeOutput::Report(report))
        {
            return;
        }
    }
    // The shim learns that the node has gone before the driver does.
    drop(shim_connection);
    post(NodeOutput::Closed);
}

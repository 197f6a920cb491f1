//! The threads that carry one node's commands and reports, so that a stopped node blocks nobody.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::sync::mpsc;

use tickline_node::control::{Command, Report};

use crate::backend::Channel;

const MOST_LINE_BYTES: u64 = 16 << 20;
const STACK_BYTES: usize = 256 << 10;

pub(super) enum Heard {
    Report(Report),
    /// The start of a line that is no report.
    Garbage(String),
    Closed,
}

/// A node, and which of its lives.
type Life = (u16, u32);

pub(super) type Mail = (Life, Heard);

/// Dropping the last copy closes the node's input, which tells the node to exit.
#[derive(Clone)]
pub(super) struct Commands(mpsc::Sender<Vec<u8>>);

impl Commands {
    /// `intercept` sees each report first, on the reading thread, and gives back those that are for the `inbox`.
    pub(super) fn attach(
        channel: Channel,
        life: Life,
        inbox: mpsc::SyncSender<Mail>,
        intercept: impl Fn(Report) -> Option<Report> + Send + 'static,
    ) -> io::Result<Self> {
        let Channel { mut commands, reports } = channel;
        let thread =
            |role| std::thread::Builder::new().name(format!("n{} {role}", life.0)).stack_size(STACK_BYTES);
        let (sender, lines) = mpsc::channel::<Vec<u8>>();
        // A write fails when the node has gone, and the reader reports that.
        thread("commands").spawn(move || lines.iter().try_for_each(|line| commands.write_all(&line)))?;
        thread("reports")
            .spawn(move || listen(reports, intercept, |heard| inbox.send((life, heard)).is_ok()))?;
        Ok(Self(sender))
    }

    pub(super) fn send(&self, command: &Command) -> serde_json::Result<()> {
        let mut line = serde_json::to_vec(command)?;
        line.push(b'\n');
        let _ = self.0.send(line);
        Ok(())
    }
}

fn listen(reports: impl Read, intercept: impl Fn(Report) -> Option<Report>, tell: impl Fn(Heard) -> bool) {
    let (mut reports, mut line) = (BufReader::new(reports), Vec::new());
    while reports.by_ref().take(MOST_LINE_BYTES).read_until(b'\n', &mut line).is_ok_and(|bytes| bytes > 0) {
        let Ok(report) = serde_json::from_slice(&line) else {
            // A program that only echoes would repeat its private key, which comes well after this.
            tell(Heard::Garbage(String::from_utf8_lossy(&line).trim().chars().take(60).collect()));
            break;
        };
        if intercept(report).is_some_and(|report| !tell(Heard::Report(report))) {
            return;
        }
        line.clear();
    }
    tell(Heard::Closed);
}

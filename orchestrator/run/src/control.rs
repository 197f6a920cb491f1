//! Writes a node's commands and reads its reports, as JSON lines.
//!
//! Each direction has a thread of its own, so that a paused node blocks nothing else.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::sync::mpsc;
use std::{iter, thread};

use tickline_node::control::{Command, Report};

const MAX_LINE_BYTES: u64 = 16 << 20;
const BUFFER_BYTES: usize = 64 << 10;
const STACK_BYTES: usize = 256 << 10;
/// An error quotes only this much of an invalid line. A program that echoes its input would otherwise reveal
/// its private key, which comes much later in the first command.
const MAX_QUOTED_CHARS: usize = 60;

/// Prepares a thread with a small stack, because every node needs several threads.
pub(crate) fn small_thread(name: String) -> thread::Builder {
    thread::Builder::new().name(name).stack_size(STACK_BYTES)
}

/// Sends commands to one node without blocking.
///
/// Dropping the last clone closes the node's input, which makes the node exit.
#[derive(Clone)]
pub(crate) struct CommandSender {
    lines: mpsc::Sender<Vec<u8>>,
}

impl CommandSender {
    /// Starts the thread that writes to the node's input.
    pub(crate) fn spawn(node: u16, input: impl Write + Send + 'static) -> io::Result<Self> {
        let (sender, receiver) = mpsc::channel();
        let input = BufWriter::with_capacity(BUFFER_BYTES, input);
        // A write fails only when the node has gone, and the thread that reads its reports notices that.
        small_thread(format!("n{node} commands")).spawn(move || write_lines(&receiver, input))?;
        Ok(Self { lines: sender })
    }

    /// Queues a command. Fails only if the command cannot be serialized.
    pub(crate) fn send(&self, command: &Command) -> serde_json::Result<()> {
        let mut line = serde_json::to_vec(command)?;
        line.push(b'\n');
        let _ = self.lines.send(line);
        Ok(())
    }
}

/// Writes lines until every sender is dropped. Lines that are waiting together share one flush.
fn write_lines(lines: &mpsc::Receiver<Vec<u8>>, mut input: impl Write) -> io::Result<()> {
    for first in lines {
        input.write_all(&first)?;
        for line in lines.try_iter() {
            input.write_all(&line)?;
        }
        input.flush()?;
    }
    Ok(())
}

/// Yields each report until the node's output closes. For a line that is not a report, the error holds the
/// start of that line.
pub(crate) fn read_reports(output: impl Read) -> impl Iterator<Item = Result<Report, String>> {
    let mut output = BufReader::with_capacity(BUFFER_BYTES, output);
    let mut line = Vec::new();
    iter::from_fn(move || {
        line.clear();
        match output.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line) {
            Ok(0) | Err(_) => None,
            Ok(_) => Some(serde_json::from_slice(&line).map_err(|_| quote_start(&line))),
        }
    })
}

fn quote_start(line: &[u8]) -> String {
    String::from_utf8_lossy(line).trim().chars().take(MAX_QUOTED_CHARS).collect()
}

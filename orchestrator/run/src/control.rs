//! One node's commands and reports as JSON lines. Threads carry them, so that a stopped node blocks nobody.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::sync::mpsc;

use tickline_node::control::{Command, Report};

const MAX_LINE_BYTES: u64 = 16 << 20;
const BUFFER_BYTES: usize = 64 << 10;
const STACK_BYTES: usize = 256 << 10;

pub(crate) fn thread(name: String) -> std::thread::Builder {
    std::thread::Builder::new().name(name).stack_size(STACK_BYTES)
}

/// Dropping the last copy closes the node's input, which tells the node to exit.
#[derive(Clone)]
pub(crate) struct CommandSender(mpsc::Sender<Vec<u8>>);

impl CommandSender {
    pub(crate) fn open(node: u16, input: impl Write + Send + 'static) -> io::Result<Self> {
        let (sender, lines) = mpsc::channel::<Vec<u8>>();
        let mut input = BufWriter::with_capacity(BUFFER_BYTES, input);
        // Lines that are waiting share a write. One fails when the node has gone, and the reader reports that.
        let mut write_batch = move |first, lines: &mpsc::Receiver<Vec<u8>>| {
            [first]
                .into_iter()
                .chain(lines.try_iter())
                .try_for_each(|line: Vec<u8>| input.write_all(&line))?;
            input.flush()
        };
        thread(format!("n{node} commands"))
            .spawn(move || lines.iter().try_for_each(|first| write_batch(first, &lines)))?;
        Ok(Self(sender))
    }

    pub(crate) fn send(&self, command: &Command) -> serde_json::Result<()> {
        let mut line = serde_json::to_vec(command)?;
        line.push(b'\n');
        let _ = self.0.send(line);
        Ok(())
    }
}

/// Each report until the output closes. An error is the start of a line that is no report.
pub(crate) fn reports(output: impl Read) -> impl Iterator<Item = Result<Report, String>> {
    let mut output = BufReader::with_capacity(BUFFER_BYTES, output);
    let mut line = Vec::new();
    std::iter::from_fn(move || {
        line.clear();
        output.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line).ok().filter(|bytes| *bytes > 0)?;
        // A program that only echoes would repeat its private key, which comes well after this.
        let start = |_| String::from_utf8_lossy(&line).trim().chars().take(60).collect();
        Some(serde_json::from_slice(&line).map_err(start))
    })
}

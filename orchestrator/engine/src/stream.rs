//! A container's standard input and output, as blocking streams.

use std::io::{self, Read, Write};
use std::pin::Pin;
use std::sync::mpsc;

use bytes::{Buf, Bytes};
use futures::StreamExt;
use testcontainers::bollard::container::LogOutput;
use testcontainers::bollard::errors::Error;
use tokio::io::{AsyncWrite, AsyncWriteExt};

/// Once this many chunks of output are waiting to be read, the container is held back.
const MAX_QUEUED_CHUNKS: usize = 64;

/// The standard input and output of a container, or of a command that runs in one.
#[non_exhaustive]
pub struct Stream {
    /// Reads the container's standard output. Once that has ended, anything that the container wrote to its
    /// standard error is returned as an error.
    pub reader: Box<dyn Read + Send>,
    /// Writes to the container's standard input, without blocking.
    pub writer: Box<dyn Write + Send>,
}

struct ContainerOutput {
    chunks: tokio::sync::mpsc::Receiver<Bytes>,
    /// The unread part of the latest chunk.
    chunk: Bytes,
    stderr_chunks: mpsc::Receiver<Bytes>,
}

struct ContainerInput(tokio::sync::mpsc::UnboundedSender<Vec<u8>>);

impl Stream {
    /// Wraps the engine's asynchronous streams in blocking ones. This must be called within the tokio runtime.
    pub(crate) fn bridge(
        mut output: Pin<Box<dyn futures::Stream<Item = Result<LogOutput, Error>> + Send>>,
        mut input: Pin<Box<dyn AsyncWrite + Send>>,
    ) -> Self {
        let (stdout_sender, chunks) = tokio::sync::mpsc::channel(MAX_QUEUED_CHUNKS);
        let (stderr_sender, stderr_chunks) = mpsc::sync_channel(MAX_QUEUED_CHUNKS);
        tokio::spawn(async move {
            while let Some(Ok(chunk)) = output.next().await {
                match chunk {
                    LogOutput::StdErr { message } => {
                        // Standard error is read only at the end, so waiting for room would block forever.
                        let _ = stderr_sender.try_send(message);
                    }
                    LogOutput::StdOut { message }
                    | LogOutput::StdIn { message }
                    | LogOutput::Console { message } => {
                        let _ = stdout_sender.send(message).await;
                    }
                }
            }
        });
        let (writer, mut written) = tokio::sync::mpsc::unbounded_channel::<Vec<u8>>();
        tokio::spawn(async move {
            let mut batch = Vec::new();
            while written.recv_many(&mut batch, MAX_QUEUED_CHUNKS).await > 0 {
                let bytes = std::mem::take(&mut batch).concat();
                input.write_all(&bytes).await?;
                input.flush().await?;
            }
            input.shutdown().await
        });
        Self {
            reader: Box::new(ContainerOutput { chunks, chunk: Bytes::new(), stderr_chunks }),
            writer: Box::new(ContainerInput(writer)),
        }
    }
}

impl Read for ContainerOutput {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.chunk.is_empty() {
            let Some(chunk) = self.chunks.blocking_recv() else {
                let stderr_bytes = self.stderr_chunks.try_iter().collect::<Vec<_>>().concat();
                return if stderr_bytes.is_empty() {
                    Ok(0)
                } else {
                    Err(io::Error::other(String::from_utf8_lossy(&stderr_bytes).trim()))
                };
            };
            self.chunk = chunk;
        }
        (&mut self.chunk).reader().read(buffer)
    }
}

impl Write for ContainerInput {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.send(bytes.into()).map_err(|_| io::ErrorKind::BrokenPipe)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

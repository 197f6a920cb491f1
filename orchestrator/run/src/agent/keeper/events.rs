//! Writes a keeper's events to the orchestrator, from any thread.

use std::io::{self, Write};
use std::sync::{Arc, Mutex, PoisonError};

use crate::agent::protocol::{self, KeeperEvent};

/// The writing half of a keeper's channel. Its lock keeps the frames of different threads apart.
#[derive(Clone)]
pub(super) struct EventSender {
    writer: Arc<Mutex<Box<dyn Write + Send>>>,
}

impl EventSender {
    pub(super) fn new(writer: Box<dyn Write + Send>) -> Self {
        Self { writer: Arc::new(Mutex::new(writer)) }
    }

    pub(super) fn send(&self, event: &KeeperEvent) -> io::Result<()> {
        let mut writer = self.writer.lock().unwrap_or_else(PoisonError::into_inner);
        protocol::write(&mut *writer, event)
    }
}

//! Writes requests to a keeper, from any thread.

use std::io::{self, Write};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use crate::agent::protocol::{self, KeeperRequest};

type RequestWriter = Mutex<Box<dyn Write + Send>>;

/// Owns the writing half of a keeper's channel. Dropping it closes that half, which makes the keeper exit.
pub(super) struct RequestSender {
    writer: Arc<RequestWriter>,
}

impl RequestSender {
    pub(super) fn new(writer: Box<dyn Write + Send>) -> Self {
        Self { writer: Arc::new(Mutex::new(writer)) }
    }

    pub(super) fn send(&self, request: &KeeperRequest) -> io::Result<()> {
        let mut writer = self.writer.lock().unwrap_or_else(PoisonError::into_inner);
        protocol::write(&mut *writer, request)
    }

    pub(super) fn downgrade(&self) -> WeakRequestSender {
        WeakRequestSender { writer: Arc::downgrade(&self.writer) }
    }
}

/// Lets another thread send requests without keeping the channel open.
pub(super) struct WeakRequestSender {
    writer: Weak<RequestWriter>,
}

impl WeakRequestSender {
    /// Sends a request. Fails once the [`RequestSender`] has been dropped.
    pub(super) fn send(&self, request: &KeeperRequest) -> io::Result<()> {
        let writer = self.writer.upgrade().ok_or(io::ErrorKind::BrokenPipe)?;
        RequestSender { writer }.send(request)
    }
}

//! The history of a node that runs a user's program, and the limits on it.

use std::io;

use tickline_history::{Closing, Event, Kind, Status, TrueTime, Writer};
use tickline_timing::monotonic_ns;

use crate::error::Error;
use crate::setup::NodeContext;

/// The limit on all requests and replies together, whether they are recorded or passed to another node.
const MAX_CLIENT_BYTES: usize = 256 << 20;

/// Stamps a node's events, and writes them to its history.
pub(super) struct EventLog {
    writer: Writer,
    /// The number of events in the history.
    events: u32,
    max_events: u32,
    completed: u64,
    /// What `CLOCK_MONOTONIC` read as the run began, once this node has been told.
    pub(super) epoch_ns: Option<u64>,
    /// A logical clock that orders the events for the report. The program never sees it.
    clock: u64,
    /// The time of the latest event.
    latest: TrueTime,
    /// The size of the requests and replies so far, which [`MAX_CLIENT_BYTES`] limits.
    client_bytes: usize,
}

/// The number, the time and the timestamp that an event was given.
pub(super) struct RecordedEvent {
    pub(super) number: u32,
    pub(super) at: TrueTime,
    pub(super) stamp: u64,
}

fn write_error(error: io::Error) -> Error {
    Error::History(error.into())
}

impl EventLog {
    /// Creates the history. After a restart it continues the history instead, and `earlier` are the events in it.
    pub(super) fn open(node: &NodeContext, earlier: &[Event]) -> Result<Self, Error> {
        let writer = if node.is_restart {
            Writer::resume(&node.history).map_err(Error::History)?
        } else {
            Writer::create(&node.history, node.header).map_err(write_error)?
        };
        let mut log = Self {
            writer,
            events: 0,
            max_events: node.max_events,
            completed: 0,
            epoch_ns: None,
            clock: 0,
            latest: TrueTime(0),
            client_bytes: 0,
        };
        // A resumed writer expects the events that its file already has, and skips them.
        for event in earlier {
            log.write(event.at, event.clock, &event.kind)?;
        }
        Ok(log)
    }

    /// The true time, which is zero until the run begins.
    pub(super) fn now(&self) -> TrueTime {
        let elapsed_ns = self.epoch_ns.map_or(0, |epoch_ns| monotonic_ns().saturating_sub(epoch_ns));
        self.latest.max(TrueTime(elapsed_ns))
    }

    /// The number of requests that have succeeded.
    pub(super) fn completed(&self) -> u64 {
        self.completed
    }

    /// Counts a request or a reply, and fails if that passes the limit.
    pub(super) fn count_client_bytes(&mut self, bytes: usize) -> Result<(), Error> {
        self.client_bytes += bytes;
        if self.client_bytes > MAX_CLIENT_BYTES {
            let megabytes = MAX_CLIENT_BYTES >> 20;
            return Err(Error::Program(format!("it floods its clients, past the limit of {megabytes} MB")));
        }
        Ok(())
    }

    /// Makes the next event later than a message with this timestamp. Call it before recording the receipt.
    pub(super) fn advance_clock(&mut self, stamp: u64) {
        // The cap keeps an absurd timestamp from overflowing the clock.
        self.clock = self.clock.max(stamp.min(u64::MAX / 2));
    }

    /// Records an event at the current time, and fails if that passes a limit.
    pub(super) fn record(&mut self, kind: &Kind) -> Result<RecordedEvent, Error> {
        if let Kind::Ask { body, .. } | Kind::Answer { body, .. } = kind {
            self.count_client_bytes(body.len())?;
        }
        if self.events >= self.max_events {
            let events = self.max_events;
            return Err(Error::Program(format!(
                "the program floods: it passed the limit of {events} events"
            )));
        }
        self.write(self.now(), self.clock + 1, kind)?;
        // A program's state may survive a crash of this node, so the event must be on file before it has any effect.
        self.writer.flush().map_err(write_error)?;
        Ok(RecordedEvent { number: self.events, at: self.latest, stamp: self.clock })
    }

    fn write(&mut self, at: TrueTime, clock: u64, kind: &Kind) -> Result<(), Error> {
        self.writer.event(at, clock, kind).map_err(write_error)?;
        self.events += 1;
        if let Kind::Answer { status: Status::Ok, .. } = kind {
            self.completed += 1;
        }
        self.latest = at;
        self.clock = clock;
        Ok(())
    }

    pub(super) fn close(&mut self, at: TrueTime, never_started: u64) -> Result<(), Error> {
        self.writer.close(Closing { at, never_started, full: false }).map_err(write_error)
    }
}

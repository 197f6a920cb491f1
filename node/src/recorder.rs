//! Numbers a node's events and writes its history.

use std::io;

use tickline_history::{Cause, Closing, Digester, Header, Kind, Label, Reset, ResetCause, TrueTime, Writer};
use tickline_proto::{PhysicalTime, Timestamp};

use crate::control::{NodeSettings, Storage};
use crate::error::Error;

/// A node that dies unasked loses at most this much of its history.
const FLUSH_INTERVAL_NS: u64 = 50_000_000;

pub(crate) struct Recorder {
    writer: Writer,
    /// With one, only the events that set clocks are numbered and kept.
    digester: Option<Digester>,
    flush_interval_ns: u64,
    flushed: TrueTime,
    pub(crate) events: u32,
    pub(crate) completed: u64,
}

fn failed(error: io::Error) -> Error {
    Error::History(error.into())
}

/// The start of a node's history.
pub(crate) fn history_header(settings: &NodeSettings) -> Header {
    let oscillator = settings.clocks.oscillator;
    Header {
        node: tickline_history::NodeId(settings.me.0),
        nodes: settings.nodes,
        clock_origin: PhysicalTime::ORIGIN.0,
        clock_start: oscillator.read(std::time::Duration::ZERO).0,
        drift_ppb: oscillator.drift_ppb,
    }
}

impl Recorder {
    pub(crate) fn open(settings: &NodeSettings, storage: &Storage) -> Result<Self, Error> {
        let writer = if storage.resume {
            Writer::resume(&storage.history).map_err(Error::History)?
        } else {
            Writer::create(&storage.history, history_header(settings)).map_err(failed)?
        };
        // A node that will be killed must never have sent what its history does not show.
        let flush_interval_ns = if storage.journal { 0 } else { FLUSH_INTERVAL_NS };
        let digester = settings.digest.then(Digester::default);
        Ok(Self { writer, digester, flush_interval_ns, flushed: TrueTime(0), events: 0, completed: 0 })
    }

    /// Returns the event's number, or zero if it was not kept.
    #[inline(always)]
    pub(crate) fn record(&mut self, now: TrueTime, stamp: Timestamp, kind: &Kind) -> Result<u32, Error> {
        match kind {
            Kind::Grant { .. } | Kind::Complete { .. } => self.completed = self.completed.wrapping_add(1),
            // Its grant comes next, and completes nothing.
            Kind::Request { cause: Cause::Initial, .. } => self.completed = self.completed.wrapping_sub(1),
            _ => {}
        }
        if let Some(digester) = &mut self.digester {
            digester.event(now, stamp.0, kind);
            if !matches!(
                kind,
                Kind::Send { label: Label::Sync | Label::Resync { .. }, .. } | Kind::Recv { sent: 1.., .. }
            ) {
                return Ok(0);
            }
        }
        self.writer.event(now, stamp.0, kind).map_err(failed)?;
        self.events = self.events.wrapping_add(1);
        Ok(self.events)
    }

    /// The next event is the receipt of a message with this timestamp.
    pub(crate) fn note_received_stamp(&mut self, stamp: Timestamp) {
        if let Some(digester) = &mut self.digester {
            digester.hear(stamp.0);
        }
    }

    pub(crate) fn record_reset(
        &mut self,
        at: TrueTime,
        before: PhysicalTime,
        after: PhysicalTime,
        cause: ResetCause,
    ) -> Result<(), Error> {
        let reset = Reset { at, before: before.0, after: after.0, cause, events_before: self.events };
        self.writer.reset(reset).map_err(failed)
    }

    pub(crate) fn end_turn(&mut self, now: TrueTime) -> Result<(), Error> {
        if now.0 >= self.flushed.0 + self.flush_interval_ns {
            self.flushed = now;
            self.writer.flush().map_err(failed)?;
        }
        Ok(())
    }

    pub(crate) fn close(&mut self, closing: Closing) -> Result<(), Error> {
        if let Some(digester) = &self.digester {
            self.writer.digest(digester.finish()).map_err(failed)?;
        }
        self.writer.close(closing).map_err(failed)
    }
}

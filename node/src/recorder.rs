//! Numbers a node's events and writes its history.

use std::time::Duration;

use tickline_history::{
    Cause, Closing, Digester, Header, Kind, Label, NodeId, Reset, ResetCause, TrueTime, Writer,
};
use tickline_proto::{PhysicalTime, Timestamp};

use crate::control::{NodeSettings, Storage};
use crate::error::Error;

/// A node that crashes loses at most this much of its history.
const FLUSH_INTERVAL_NS: u64 = 50_000_000;

/// The history of a built-in node.
pub(crate) struct Recorder {
    writer: Writer,
    /// If there is a digester, it sums up the workload's events. Only the messages that synchronize clocks are then
    /// numbered and written.
    digester: Option<Digester>,
    flush_interval_ns: u64,
    flushed_at: TrueTime,
    /// The number of events that have been written.
    pub(crate) events: u32,
    /// The number of operations that this node's clients have completed.
    pub(crate) completed: u64,
}

/// Makes the first record of a node's history.
pub(crate) fn history_header(settings: &NodeSettings) -> Header {
    let oscillator = settings.clocks.oscillator;
    Header {
        node: NodeId(settings.me.0),
        nodes: settings.nodes,
        clock_origin: PhysicalTime::ORIGIN.0,
        clock_start: oscillator.read(Duration::ZERO).0,
        drift_ppb: oscillator.drift_ppb,
    }
}

impl Recorder {
    pub(crate) fn open(settings: &NodeSettings, storage: &Storage) -> Result<Self, Error> {
        let writer = if storage.resume {
            Writer::resume(&storage.history).map_err(Error::History)?
        } else {
            Writer::create(&storage.history, history_header(settings)).map_err(Error::history_write)?
        };
        // A node that will be killed must never have sent what its history does not show.
        let flush_interval_ns = if storage.journal { 0 } else { FLUSH_INTERVAL_NS };
        let digester = settings.digest.then(Digester::default);
        Ok(Self { writer, digester, flush_interval_ns, flushed_at: TrueTime(0), events: 0, completed: 0 })
    }

    /// Records an event. Returns its number, which counts from one, or zero if it went only into the digest.
    #[inline(always)]
    pub(crate) fn record(&mut self, now: TrueTime, stamp: Timestamp, kind: &Kind) -> Result<u32, Error> {
        match kind {
            Kind::Grant { .. } | Kind::Complete { .. } => self.completed = self.completed.wrapping_add(1),
            // The grant of the initial holder's request comes next, and completes no client's operation.
            Kind::Request { cause: Cause::Initial, .. } => self.completed = self.completed.wrapping_sub(1),
            Kind::Send { .. }
            | Kind::Recv { .. }
            | Kind::Request { .. }
            | Kind::Release { .. }
            | Kind::Invoke { .. }
            | Kind::Submit { .. }
            | Kind::Apply { .. }
            | Kind::RecordState { .. }
            | Kind::RecordChannels { .. }
            | Kind::Decide { .. }
            | Kind::Ask { .. }
            | Kind::Answer { .. }
            | Kind::Exit { .. }
            | _ => {}
        }
        if let Some(digester) = &mut self.digester {
            digester.event(now, stamp.0, kind);
            // Only the send of a clock reading has a number above zero, which is how its receipt is recognized.
            let is_clock_message = matches!(
                kind,
                Kind::Send { label: Label::Sync | Label::Resync { .. }, .. } | Kind::Recv { sent: 1.., .. }
            );
            if !is_clock_message {
                return Ok(0);
            }
        }
        self.writer.event(now, stamp.0, kind).map_err(Error::history_write)?;
        self.events = self.events.wrapping_add(1);
        Ok(self.events)
    }

    /// Notes that the next event is the receipt of a message with this timestamp.
    pub(crate) fn note_received_stamp(&mut self, stamp: Timestamp) {
        if let Some(digester) = &mut self.digester {
            digester.hear(stamp.0);
        }
    }

    /// Records that the physical clock was set from `before` to `after`.
    pub(crate) fn record_reset(
        &mut self,
        at: TrueTime,
        before: PhysicalTime,
        after: PhysicalTime,
        cause: ResetCause,
    ) -> Result<(), Error> {
        let reset = Reset { at, before: before.0, after: after.0, cause, events_before: self.events };
        self.writer.reset(reset).map_err(Error::history_write)
    }

    /// Flushes the history if that is due. Call this before sending the turn's messages.
    pub(crate) fn end_turn(&mut self, now: TrueTime) -> Result<(), Error> {
        if now.0 >= self.flushed_at.0 + self.flush_interval_ns {
            self.flushed_at = now;
            self.writer.flush().map_err(Error::history_write)?;
        }
        Ok(())
    }

    pub(crate) fn close(&mut self, closing: Closing) -> Result<(), Error> {
        if let Some(digester) = &self.digester {
            self.writer.digest(digester.finish()).map_err(Error::history_write)?;
        }
        self.writer.close(closing).map_err(Error::history_write)
    }
}

//! The history of a node that runs a user's program, and the limits on it.

use tickline_history::{Closing, Event, Kind, TrueTime};
use tickline_proto::Timestamp;

use crate::control::{Member, Storage};
use crate::error::Error;
use crate::recorder::Recorder;
use crate::time::monotonic_ns;

/// Of requests and answers, kept or passed to another node.
const MAX_CLIENT_BYTES: usize = 256 << 20;

pub(super) struct EventLog {
    recorder: Recorder,
    max_events: u32,
    /// What `CLOCK_MONOTONIC` read as the run began, once this node has been told.
    pub(super) epoch_ns: Option<u64>,
    /// A Lamport clock of the node's own, which the program never sees.
    clock: u64,
    latest: TrueTime,
    client_bytes: usize,
}

/// An event that has been recorded.
pub(super) struct Recorded {
    pub(super) number: u32,
    pub(super) at: TrueTime,
    pub(super) stamp: Timestamp,
}

impl EventLog {
    /// `earlier` are the events of the node's earlier lives.
    pub(super) fn open(member: &Member, storage: &Storage, earlier: &[Event]) -> Result<Self, Error> {
        // A program keeps state of its own, which may outlive a crash and be seen by other nodes' clients.
        let mut recorder = Recorder::open(member, storage)?.unbuffered();
        for event in earlier {
            recorder.record(event.at, Timestamp(event.clock), &event.kind)?;
        }
        let (latest, clock) = earlier.last().map(|event| (event.at, event.clock)).unwrap_or_default();
        Ok(Self { recorder, max_events: member.most_events, epoch_ns: None, clock, latest, client_bytes: 0 })
    }

    /// Zero until the run begins.
    pub(super) fn now(&self) -> TrueTime {
        self.latest.max(TrueTime(self.epoch_ns.map_or(0, |epoch_ns| monotonic_ns().saturating_sub(epoch_ns))))
    }

    pub(super) fn completed(&self) -> u64 {
        self.recorder.completed
    }

    pub(super) fn count_client_bytes(&mut self, bytes: usize) -> Result<(), Error> {
        self.client_bytes += bytes;
        if self.client_bytes > MAX_CLIENT_BYTES {
            let megabytes = MAX_CLIENT_BYTES >> 20;
            return Err(Error::Guest(format!("it floods its clients, past the limit of {megabytes} MB")));
        }
        Ok(())
    }

    /// The next event is the receipt of a message with this timestamp.
    pub(super) fn hear(&mut self, stamp: Timestamp) {
        self.clock = self.clock.max(stamp.0.min(u64::MAX / 2));
    }

    pub(super) fn record(&mut self, kind: &Kind) -> Result<Recorded, Error> {
        if let Kind::Ask { body, .. } | Kind::Answer { body, .. } = kind {
            self.count_client_bytes(body.len())?;
        }
        if self.recorder.events >= self.max_events {
            let events = self.max_events;
            return Err(Error::Guest(format!("the program floods: it passed the limit of {events} events")));
        }
        self.clock += 1;
        self.latest = self.now();
        let stamp = Timestamp(self.clock);
        let number = self.recorder.record(self.latest, stamp, kind)?;
        // Before any effect of the event can be seen, in case this node dies.
        self.recorder.end_turn(self.latest)?;
        Ok(Recorded { number, at: self.latest, stamp })
    }

    pub(super) fn close(&mut self, at: TrueTime, never_started: u64) -> Result<(), Error> {
        self.recorder.close(Closing { at, never_started, full: false })
    }
}

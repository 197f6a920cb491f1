//! Writes small histories, one event at a time.

use tickline_history::*;

pub(crate) const CLIENT: Cause = Cause::Client { late_ns: 0 };

/// Each event comes a microsecond after the last and has a larger timestamp, unless a test says otherwise.
pub(crate) struct Script {
    pub(crate) logs: Vec<NodeLog>,
    pub(crate) now: u64,
}

pub(crate) fn operation(node: u16, number: u32) -> OperationId {
    OperationId { node: NodeId(node), number }
}

impl Script {
    pub(crate) fn new(nodes: u16) -> Self {
        let mut logs: Vec<_> = (0..nodes).map(|node| NodeLog::new(NodeId(node), nodes)).collect();
        for log in &mut logs {
            log.closing = Some(Closing::default());
        }
        Self { logs, now: 0 }
    }

    pub(crate) fn add(&mut self, node: u16, kind: Kind) -> EventId {
        self.now += 1000;
        let events = &mut self.logs[usize::from(node)].events;
        events.push(Event::new(TrueTime(self.now), self.now, kind));
        EventId { node: NodeId(node), seq: events.len() as u32 }
    }

    pub(crate) fn edit(&mut self, id: EventId) -> &mut Event {
        &mut self.logs[id.node.index()].events[id.seq as usize - 1]
    }

    pub(crate) fn send(&mut self, from: u16, to: u16, label: Label) -> EventId {
        self.add(from, Kind::Send { to: Some(NodeId(to)), label })
    }

    pub(crate) fn recv(&mut self, node: u16, send: EventId) -> EventId {
        self.add(node, Kind::Recv { from: send.node, sent: send.seq })
    }

    /// Sends a message and receives it, and returns the receipt.
    pub(crate) fn tell(&mut self, from: u16, to: u16) -> EventId {
        let send = self.send(from, to, Label::Friend);
        self.recv(to, send)
    }

    pub(crate) fn request(&mut self, node: u16, number: u32) -> EventId {
        self.add(node, Kind::Request { number, resource: 0, cause: CLIENT })
    }

    pub(crate) fn grant(&mut self, node: u16, number: u32) -> EventId {
        self.add(node, Kind::Grant { number, resource: 0 })
    }

    pub(crate) fn release(&mut self, node: u16, number: u32) -> EventId {
        self.add(node, Kind::Release { number, resource: 0 })
    }

    pub(crate) fn history(&self) -> History {
        History::assemble(self.logs.clone()).unwrap()
    }
}

#[track_caller]
pub(crate) fn assert_held(check: Check, examined: u64) {
    assert_eq!((check.result, check.examined), (Outcome::Held, examined), "{check:?}");
}

#[track_caller]
pub(crate) fn assert_violated(check: Check, words: &str) -> Vec<EventId> {
    assert_eq!(check.result, Outcome::Violated, "{check:?}");
    let witness = check.witness.unwrap();
    assert!(witness.text.contains(words), "{}", witness.text);
    witness.events
}

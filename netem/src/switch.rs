//! The link model applied to whole messages. It knows no socket and no clock.
//!
//! The caller carries each [`Dispatch`] to its receiver over a reliable channel. The receiver holds the
//! message until it is due, and then sends a receipt. Deliveries are counted from receipts, at the receiving
//! end.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::path::Path;

use crate::capture::Capture;
use crate::lateness::LatenessHistogram;
use crate::link::{IpDetails, Paths, all_pairs};
use crate::{Audit, Counters, DropCause, Fate, Link, Packet, Phase, member_address};

/// The memory limit for messages that have not been received. Running out is the shim's fault, and is counted
/// as such.
const MAX_HELD_BYTES: usize = 256 << 20;
/// The memory that a held message is assumed to take beyond its own bytes.
const BOOKKEEPING_BYTES: usize = 256;
/// A capture shows each message as one datagram, on this port at both ends, and cut to a datagram's size.
const CAPTURE_PORT: u16 = 7000;
const MAX_CAPTURED_BYTES: usize = 65_000;

/// One copy of a message, on its way to its receiver.
#[derive(Clone, Debug)]
pub struct Dispatch<M> {
    /// The number that names this copy in its receipt. Of two copies that are due together, the one with the
    /// lower ticket arrives first.
    pub ticket: u64,
    /// The member that sent the message.
    pub from: usize,
    /// When the message was sent, or zero if that was before the run began.
    pub sent_ns: u64,
    /// When the receiver must hand the message to its program.
    pub due_ns: u64,
    /// The message itself.
    pub message: M,
}

/// A copy of a message whose receipt has not come yet.
struct HeldMessage<M> {
    dispatch: Dispatch<M>,
    bytes: usize,
    /// The ticket of the first copy of this message. All copies share it, so a duplicate does not count as
    /// reordering its original.
    original_ticket: u64,
    /// The phase under which the message is counted, unless it was sent before the run began.
    phase: Option<usize>,
    /// Whether the message was due before its receiver stopped, so that a missing receipt is the shim's
    /// fault.
    needs_receipt: bool,
}

/// What the link model decided for one message.
struct Decision {
    /// The phase under which the message is counted, unless it was sent before the run began.
    phase: Option<usize>,
    /// When each copy that survives is due.
    due_times_ns: Vec<u64>,
}

struct Receiver<M> {
    is_up: bool,
    /// When the member last resumed or finished starting. A message that was due to it, or sent by it, before
    /// this time waited for the member, so that wait is not the shim's lateness.
    awake_since_ns: u64,
    /// The messages on their way to this member, keyed by ticket.
    held: BTreeMap<u64, HeldMessage<M>>,
}

/// Decides the fate of each message between the members of a cluster, and keeps the audit.
///
/// Every member is down until [`handle_up`](Self::handle_up). Times count from the start of the run.
pub struct Switch<M> {
    links: Vec<Link>,
    paths: Paths,
    receivers: Vec<Receiver<M>>,
    next_ticket: u64,
    held_bytes: usize,
    /// For each link, the highest original ticket that has been received.
    newest_received: Vec<u64>,
    lateness: LatenessHistogram,
    capture: Option<Capture>,
    audit: Audit,
}

impl<M: Clone + AsRef<[u8]>> Switch<M> {
    /// Makes a switch. `link` makes the link from one member to another, which is link `from * members + to`
    /// in the audit. `capture` names a pcap file for the messages that are received.
    pub fn new(
        members: usize,
        link: impl Fn(usize, usize) -> Link,
        capture: Option<&Path>,
    ) -> io::Result<Self> {
        let links = all_pairs(members, link);
        let receiver = |_| Receiver { is_up: false, awake_since_ns: 0, held: BTreeMap::new() };
        Ok(Self {
            receivers: (0..members).map(receiver).collect(),
            paths: Paths::default(),
            next_ticket: 0,
            held_bytes: 0,
            newest_received: vec![0; links.len()],
            lateness: LatenessHistogram::new()?,
            capture: capture.map(Capture::create).transpose()?,
            audit: Audit::for_links(&links),
            links,
        })
    }

    /// Changes some links, as [`Mesh::set_phases`](crate::Mesh::set_phases) does.
    pub fn set_phases(&mut self, changes: Vec<(usize, Vec<Phase>)>) {
        self.audit.set_phases(&mut self.links, changes);
    }

    /// Gives a message its fate, and returns the copies to carry to `to` now. `bytes` is what a rate counts.
    ///
    /// A message that is sent at time zero, before the run begins, gets its link's plain delay and is not
    /// counted.
    pub fn handle_send(
        &mut self,
        from: usize,
        to: usize,
        sent_ns: u64,
        bytes: usize,
        message: &M,
    ) -> Vec<Dispatch<M>> {
        let members = self.receivers.len();
        if from >= members || to >= members || from == to {
            self.audit.strays += 1;
            return Vec::new();
        }
        self.expire_oldest(to, sent_ns);
        let link = from * members + to;
        let Decision { phase, due_times_ns } = self.decide(link, sent_ns, bytes);
        let original_ticket = self.next_ticket;
        let mut dispatches = Vec::new();
        for due_ns in due_times_ns {
            let dispatch =
                Dispatch { ticket: self.next_ticket, from, sent_ns, due_ns, message: message.clone() };
            let held = HeldMessage { dispatch, bytes, original_ticket, phase, needs_receipt: false };
            self.next_ticket += 1;
            self.held_bytes += bytes + BOOKKEEPING_BYTES;
            if self.held_bytes > MAX_HELD_BYTES {
                // Before the run begins no link counts anything, so the drop is counted as an overflow.
                self.audit.socket_overflow += u64::from(phase.is_none());
                self.discard(to, &held, |counters| &mut counters.shim_dropped);
                continue;
            }
            let receiver = &mut self.receivers[to];
            if receiver.is_up {
                dispatches.push(held.dispatch.clone());
            }
            receiver.held.insert(held.dispatch.ticket, held);
        }
        dispatches
    }

    /// Runs a message through the link model, and counts what the model did.
    fn decide(&mut self, link: usize, sent_ns: u64, bytes: usize) -> Decision {
        let model = &mut self.links[link];
        if sent_ns == 0 {
            let delay_ns = model.phases()[0].conditions.delay.as_nanos() as u64;
            return Decision { phase: None, due_times_ns: vec![delay_ns] };
        }
        let packet = Packet { bytes, ecn_capable: false };
        let (fate, copy) = self.paths.admit(link, model, sent_ns, packet, IpDetails::default());
        let conditions = model.conditions();
        // A message's time must be known as it is sent, so it books its turn on the downlink in advance.
        let mut pass_downlink = |at_ns| match conditions.downlink {
            Some(downlink) => {
                self.paths.bottlenecks.pass(downlink, sent_ns, at_ns, conditions.counted_bytes(packet.bytes))
            }
            None => Some(at_ns),
        };
        let counters = &mut self.audit.links[link][model.phase()];
        counters.packets += 1;
        counters.duplicated += u64::from(copy.is_some());
        let mut due_times_ns = Vec::new();
        for fate in [fate].into_iter().chain(copy) {
            match fate {
                Fate::Drop(cause) => counters.count_drop(cause),
                // No real transport hands a program a message whose checksum is wrong.
                Fate::Deliver { flip_bit: Some(_), .. } => {
                    counters.corrupted += 1;
                    counters.lost += 1;
                }
                Fate::Deliver { at_ns, skipped_delay, .. } => {
                    counters.skipped_delay += u64::from(skipped_delay);
                    match pass_downlink(at_ns) {
                        Some(due_ns) => due_times_ns.push(due_ns),
                        None => counters.count_drop(DropCause::QueueFull),
                    }
                }
            }
        }
        Decision { phase: Some(model.phase()), due_times_ns }
    }

    /// Records that `member` was given the message with this ticket at `at_ns`.
    pub fn handle_receipt(&mut self, member: usize, ticket: u64, at_ns: u64) {
        let Some(receiver) = self.receivers.get_mut(member) else { return };
        let Some(held) = receiver.held.remove(&ticket) else { return };
        self.held_bytes -= held.bytes + BOOKKEEPING_BYTES;
        self.capture(member, &held.dispatch);
        let Some(phase) = held.phase else { return };
        let Dispatch { from, sent_ns, due_ns, .. } = held.dispatch;
        let has_waited =
            due_ns < self.receivers[member].awake_since_ns || sent_ns < self.receivers[from].awake_since_ns;
        let late_ns = if has_waited { 0 } else { at_ns.saturating_sub(due_ns) };
        let link = from * self.receivers.len() + member;
        let counters = &mut self.audit.links[link][phase];
        counters.count_arrival(held.bytes, due_ns.saturating_sub(sent_ns), late_ns);
        counters.reordered += u64::from(held.original_ticket < self.newest_received[link]);
        self.newest_received[link] = self.newest_received[link].max(held.original_ticket);
        self.lateness.record(late_ns);
    }

    fn capture(&mut self, to: usize, dispatch: &Dispatch<M>) {
        let Some(capture) = &mut self.capture else { return };
        let address = |member: usize| SocketAddr::from((member_address(member as u16), CAPTURE_PORT));
        let bytes = dispatch.message.as_ref();
        let captured = &bytes[..bytes.len().min(MAX_CAPTURED_BYTES)];
        if let Err(error) = capture.write_datagram(address(dispatch.from), address(to), 0, captured) {
            self.audit.capture_error = Some(error.to_string());
            self.capture = None;
        }
    }

    /// Records that `member` could not take messages until `since_ns`, because it was paused or was still
    /// starting.
    pub fn handle_awake(&mut self, member: usize, since_ns: u64) {
        if let Some(receiver) = self.receivers.get_mut(member) {
            receiver.awake_since_ns = receiver.awake_since_ns.max(since_ns);
        }
    }

    /// Marks `member` as down. Messages that fall due for it are lost until it is up again.
    pub fn handle_down(&mut self, member: usize) {
        if let Some(receiver) = self.receivers.get_mut(member) {
            receiver.is_up = false;
        }
    }

    /// Marks `member` as up. Returns the messages that are still on their way to it, which must be carried to
    /// it again.
    pub fn handle_up(&mut self, member: usize, now_ns: u64) -> Vec<Dispatch<M>> {
        let Some(receiver) = self.receivers.get_mut(member) else { return Vec::new() };
        receiver.is_up = true;
        let missed: Vec<_> = receiver.held.extract_if(.., |_, held| held.dispatch.due_ns < now_ns).collect();
        let dispatches = receiver.held.values().map(|held| held.dispatch.clone()).collect();
        for (_, held) in missed {
            self.discard(member, &held, |counters| &mut counters.node_down);
        }
        dispatches
    }

    /// Frees the oldest messages that fell due while their receiver was down.
    fn expire_oldest(&mut self, member: usize, now_ns: u64) {
        while !self.receivers[member].is_up
            && let Some(oldest) = self.receivers[member].held.first_entry()
            && oldest.get().dispatch.due_ns < now_ns
        {
            let held = oldest.remove();
            self.discard(member, &held, |counters| &mut counters.node_down);
        }
    }

    /// Gives up on a message, and adds it to the counter that `counter` picks.
    fn discard(&mut self, to: usize, held: &HeldMessage<M>, counter: fn(&mut Counters) -> &mut u64) {
        self.held_bytes -= held.bytes + BOOKKEEPING_BYTES;
        if let Some(phase) = held.phase {
            let link = held.dispatch.from * self.receivers.len() + to;
            *counter(&mut self.audit.links[link][phase]) += 1;
        }
    }

    /// Records that `member` is about to stop. It must still send a receipt for each message that is due by
    /// `now_ns`.
    pub fn handle_stop(&mut self, member: usize, now_ns: u64) {
        let Some(receiver) = self.receivers.get_mut(member) else { return };
        for held in receiver.held.values_mut() {
            held.needs_receipt = held.phase.is_some() && held.dispatch.due_ns < now_ns;
        }
    }

    /// Accounts for the messages that were never received, closes the capture, and returns the audit.
    pub fn finish(mut self) -> Audit {
        for member in 0..self.receivers.len() {
            for held in std::mem::take(&mut self.receivers[member].held).into_values() {
                if !self.receivers[member].is_up {
                    self.discard(member, &held, |counters| &mut counters.node_down);
                } else if held.needs_receipt {
                    self.discard(member, &held, |counters| &mut counters.shim_dropped);
                } else {
                    let asked_ns = held.dispatch.due_ns.saturating_sub(held.dispatch.sent_ns);
                    self.audit.backlog_ns = self.audit.backlog_ns.max(Some(asked_ns));
                    self.discard(member, &held, |counters| &mut counters.queued);
                }
            }
        }
        if let Some(Err(error)) = self.capture.map(Capture::finish) {
            self.audit.capture_error = Some(error.to_string());
        }
        Audit { lateness_ns: self.lateness.finish(), ..self.audit }
    }
}

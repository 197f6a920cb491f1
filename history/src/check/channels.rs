//! The application's messages on each link, indexed so that a snapshot can be checked against them.

use rustc_hash::FxHashMap;

use crate::{History, Kind, NodeId};

/// Stands for the receipt of a message that never arrived, and is later than every real one.
const NEVER: u32 = u32::MAX;

/// A message on one link. Its send and its receipt are each a `seq` in the log of the node at that end.
pub(super) struct ChannelMessage {
    pub(super) sent: u32,
    pub(super) received: u32,
    pub(super) amount: u32,
    /// The latest receipt of this message or of one sent before it.
    latest_receipt: u32,
    /// The earliest receipt of this message or of one sent after it.
    earliest_receipt: u32,
}

/// The application's messages from one node to another, in the order sent.
///
/// A cut gives the `seq` at which each end recorded its state. Each message keeps bounds on the receipts of its
/// neighbours, so a cut can be checked without reading the whole channel.
#[derive(Default)]
pub(super) struct Channel(Vec<ChannelMessage>);

/// Returns each channel that carried a message, by its sender and its receiver.
pub(super) fn channels(history: &History) -> FxHashMap<(NodeId, NodeId), Channel> {
    let mut channels: FxHashMap<_, Channel> = FxHashMap::default();
    for (id, event) in history.events_by_node() {
        if let Kind::Send { to, label } = event.kind
            && label.is_application()
        {
            for to in history.recipients(id.node, to) {
                channels.entry((id.node, to)).or_default().send(id.seq, label.amount());
            }
        }
    }
    for delivery in history.deliveries() {
        if let Some(channel) = channels.get_mut(&(delivery.send.node, delivery.recv.node)) {
            channel.receive(delivery.send.seq, delivery.recv.seq);
        }
    }
    for channel in channels.values_mut() {
        channel.bound_receipts();
    }
    channels
}

impl Channel {
    fn send(&mut self, sent: u32, amount: u32) {
        self.0.push(ChannelMessage { sent, received: NEVER, amount, latest_receipt: 0, earliest_receipt: 0 });
    }

    /// Ignores the receipt of a message that is not the application's.
    fn receive(&mut self, sent: u32, received: u32) {
        if let Ok(position) = self.0.binary_search_by_key(&sent, |message| message.sent) {
            self.0[position].received = received;
        }
    }

    fn bound_receipts(&mut self) {
        let mut latest = 0;
        for message in &mut self.0 {
            latest = latest.max(message.received);
            message.latest_receipt = latest;
        }
        let mut earliest = NEVER;
        for message in self.0.iter_mut().rev() {
            earliest = earliest.min(message.received);
            message.earliest_receipt = earliest;
        }
    }

    fn count_sent_before(&self, sender_cut: u32) -> usize {
        self.0.partition_point(|message| message.sent < sender_cut)
    }

    /// Finds a message that was sent after the cut and received before it. A consistent cut has none.
    pub(super) fn orphan(&self, sender_cut: u32, receiver_cut: u32) -> Option<&ChannelMessage> {
        let sent_after = &self.0[self.count_sent_before(sender_cut)..];
        let mut candidates = sent_after.iter().take_while(|message| message.earliest_receipt < receiver_cut);
        candidates.find(|message| message.received < receiver_cut)
    }

    /// Returns the messages that were sent before the cut, and received after it or never.
    pub(super) fn crossing(
        &self,
        sender_cut: u32,
        receiver_cut: u32,
    ) -> impl Iterator<Item = &ChannelMessage> {
        let sent_before = &self.0[..self.count_sent_before(sender_cut)];
        let candidates =
            sent_before.iter().rev().take_while(move |message| message.latest_receipt > receiver_cut);
        candidates.filter(move |message| message.received > receiver_cut)
    }
}

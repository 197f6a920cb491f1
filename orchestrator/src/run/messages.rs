//! The shim for Maelstrom nodes. Their messages come and go on the control channels, which lose and reorder
//! nothing, and only the link model decides each one's fate.
//!
//! It runs on the threads that read the nodes' reports, so that starting or killing a node delays no message.

use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tickline_netem::{Audit, Dispatch, Switch};
use tickline_node::control::{Command, Delivery, ProgramMessage, Report};
use tickline_proto::NodeId;

use super::channel::Commands;
use crate::Plan;

#[derive(Clone)]
struct SharedMessage(Arc<ProgramMessage>);

impl AsRef<[u8]> for SharedMessage {
    fn as_ref(&self) -> &[u8] {
        self.0.line.get().as_bytes()
    }
}

struct Routing {
    switch: Switch<SharedMessage>,
    /// The channel to each node that is up.
    outlets: Vec<Option<Commands>>,
}

impl Routing {
    fn forward(&self, to: usize, dispatches: Vec<Dispatch<SharedMessage>>) {
        let Some(Some(outlet)) = self.outlets.get(to) else { return };
        for Dispatch { ticket, from, due_ns, message, .. } in dispatches {
            let delivery = Delivery { ticket, from: NodeId(from as u16), due_ns, message: message.0 };
            // A message that cannot be written gets no receipt, and the audit shows that.
            let _ = outlet.send(&Command::Deliver(delivery));
        }
    }
}

/// The default is for a run with no Maelstrom nodes, and does nothing.
#[derive(Clone, Default)]
pub(super) struct MessageShim(Arc<Mutex<Option<Routing>>>);

impl MessageShim {
    pub(super) fn new(plan: &Plan, capture: Option<&Path>) -> io::Result<Self> {
        let switch = Switch::new(plan.nodes.into(), |from, to| plan.message_link(from, to), capture)?;
        let outlets = vec![None; plan.nodes.into()];
        Ok(Self(Arc::new(Mutex::new(Some(Routing { switch, outlets })))))
    }

    fn with(&self, change: impl FnOnce(&mut Routing)) {
        if let Some(routing) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner) {
            change(routing);
        }
    }

    /// Gives back a report that is not about messages. `Down` is left to the caller, which knows whether it
    /// comes from the node's present life.
    pub(super) fn intercept(&self, node: u16, report: Report) -> Option<Report> {
        let node = usize::from(node);
        match report {
            Report::Send(message) => self.with(|routing| {
                let ProgramMessage { to, sent_ns, bytes, .. } = *message;
                let copies =
                    routing.switch.handle_send(node, to.index(), sent_ns, bytes, &SharedMessage(message));
                routing.forward(to.index(), copies);
            }),
            Report::Received { receipts, awake_since_ns } => self.with(|routing| {
                routing.switch.handle_awake(node, awake_since_ns);
                for (ticket, at_ns) in receipts {
                    routing.switch.handle_receipt(node, ticket, at_ns);
                }
            }),
            other => return Some(other),
        }
        None
    }

    pub(super) fn attach(&self, node: u16, outlet: Commands, now: Duration) {
        self.with(|routing| {
            routing.outlets[usize::from(node)] = Some(outlet);
            let on_their_way = routing.switch.handle_up(node.into(), now.as_nanos() as u64);
            routing.forward(node.into(), on_their_way);
        });
    }

    /// The node is dead, or its program is.
    pub(super) fn set_down(&self, node: u16) {
        self.with(|routing| routing.switch.handle_down(node.into()));
    }

    /// Lets go of the channel to a node whose process has ended.
    pub(super) fn detach(&self, node: u16) {
        self.with(|routing| routing.outlets[usize::from(node)] = None);
    }

    pub(super) fn set_awake(&self, node: u16, now: Duration) {
        self.with(|routing| routing.switch.handle_awake(node.into(), now.as_nanos() as u64));
    }

    /// Call this just before the nodes are told to stop.
    pub(super) fn stop(&self, now: Duration) {
        self.with(|routing| routing.switch.handle_stop(now.as_nanos() as u64));
    }

    pub(super) fn finish(&self) -> Option<Audit> {
        let routing = self.0.lock().unwrap_or_else(PoisonError::into_inner).take()?;
        Some(routing.switch.finish())
    }
}

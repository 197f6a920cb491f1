//! The shim for Maelstrom nodes. Their messages come and go on streams that lose and reorder nothing, and only the
//! link model decides each one's fate.
//!
//! It runs on the threads that read those streams, so that starting or killing a node delays no message.

use std::io;
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tickline_history::NodeId;
use tickline_netem::{Audit, Dispatch, Phase, Switch};
use tickline_node::control::{Command, Report};
use tickline_plan::{Carries, Plan};
use tickline_programs::{Delivery, MessageReport, ProgramMessage};

use crate::control::CommandSender;

/// How long to go on reading from nodes that have exited, so that their last receipts are counted.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone)]
struct SharedMessage(Arc<ProgramMessage>);

impl AsRef<[u8]> for SharedMessage {
    fn as_ref(&self) -> &[u8] {
        self.0.line.get().as_bytes()
    }
}

struct Routing {
    /// Absent once the shim has finished.
    switch: Option<Switch<SharedMessage>>,
    /// For each node, the number of its latest connection, and that connection while it is open.
    outlets: Vec<(u64, Option<CommandSender>)>,
    open_connections: usize,
}

impl Routing {
    /// A command that cannot be written gets no receipt, and the audit shows that.
    fn send(&self, to: usize, command: &Command) {
        if let Some((_, Some(outlet))) = self.outlets.get(to) {
            let _ = outlet.send(command);
        }
    }

    fn forward(&self, to: usize, dispatches: Vec<Dispatch<SharedMessage>>) {
        for Dispatch { ticket, from, due_ns, message, .. } in dispatches {
            self.send(
                to,
                &Command::Deliver(Delivery { ticket, from: NodeId(from as u16), due_ns, message: message.0 }),
            );
        }
    }
}

#[derive(Clone)]
pub(crate) struct MessageShim(Arc<(Mutex<Routing>, Condvar)>);

impl MessageShim {
    pub(crate) fn new(plan: &Plan, capture: Option<&Path>) -> io::Result<Self> {
        let switch = Switch::new(
            plan.nodes.into(),
            |from, to| plan.network.link(from, to, Carries::Messages),
            capture,
        )?;
        let routing = Routing {
            switch: Some(switch),
            outlets: vec![(0, None); plan.nodes.into()],
            open_connections: 0,
        };
        Ok(Self(Arc::new((Mutex::new(routing), Condvar::new()))))
    }

    fn lock(&self) -> MutexGuard<'_, Routing> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// For one incarnation of a node. It takes the place of any earlier one.
    pub(crate) fn connect(&self, node: u16, outlet: CommandSender) -> NodeConnection {
        let node = usize::from(node);
        let mut routing = self.lock();
        let number = routing.outlets[node].0 + 1;
        routing.outlets[node] = (number, Some(outlet));
        routing.open_connections += 1;
        routing.switch.iter_mut().for_each(|switch| switch.handle_down(node));
        NodeConnection { shim: self.clone(), node, number, is_stopping: false }
    }

    pub(crate) fn set_phases(&self, changes: Vec<(usize, Vec<Phase>)>) {
        if let Some(switch) = &mut self.lock().switch {
            switch.set_phases(changes);
        }
    }

    /// Call this just before a paused node is resumed.
    pub(crate) fn handle_resume(&self, node: u16, now_ns: u64) {
        self.lock().switch.iter_mut().for_each(|switch| switch.handle_awake(node.into(), now_ns));
    }

    /// Call this once the nodes have ended.
    pub(crate) fn finish(&self) -> Option<Audit> {
        let waited =
            self.0.1.wait_timeout_while(self.lock(), CLOSE_TIMEOUT, |routing| routing.open_connections > 0);
        let (mut routing, _) = waited.unwrap_or_else(PoisonError::into_inner);
        routing.switch.take().map(Switch::finish)
    }
}

/// Drop it when the node's stream closes. Unless the node said that it was stopping, it is then taken for dead.
pub(crate) struct NodeConnection {
    shim: MessageShim,
    node: usize,
    number: u64,
    is_stopping: bool,
}

impl NodeConnection {
    /// Gives back a report that is not about messages.
    pub(crate) fn intercept(&mut self, report: Report) -> Option<Report> {
        let Report::Messages(report) = report else { return Some(report) };
        let node = self.node;
        let routing = &mut *self.shim.lock();
        let is_latest = routing.outlets[node].0 == self.number;
        let switch = routing.switch.as_mut()?;
        match report {
            MessageReport::Send(message) => {
                let ProgramMessage { to, sent_ns, bytes, .. } = *message;
                let copies = switch.handle_send(node, to.index(), sent_ns, bytes, &SharedMessage(message));
                routing.forward(to.index(), copies);
            }
            MessageReport::Received { receipts, awake_since_ns } => {
                switch.handle_awake(node, awake_since_ns);
                receipts.into_iter().for_each(|(ticket, at_ns)| switch.handle_receipt(node, ticket, at_ns));
            }
            MessageReport::Up { .. } | MessageReport::Down | MessageReport::Stopping { .. } if !is_latest => {
            }
            MessageReport::Up { now_ns } => {
                let on_their_way = switch.handle_up(node, now_ns);
                routing.forward(node, on_their_way);
            }
            MessageReport::Down => switch.handle_down(node),
            MessageReport::Stopping { now_ns } => {
                self.is_stopping = true;
                switch.handle_stop(node, now_ns);
                routing.send(node, &Command::Stop);
            }
        }
        None
    }
}

impl Drop for NodeConnection {
    fn drop(&mut self) {
        let mut routing = self.shim.lock();
        if routing.outlets[self.node].0 == self.number {
            routing.outlets[self.node].1 = None;
            routing
                .switch
                .iter_mut()
                .filter(|_| !self.is_stopping)
                .for_each(|switch| switch.handle_down(self.node));
        }
        routing.open_connections -= 1;
        self.shim.0.1.notify_all();
    }
}

//! The shim for Maelstrom nodes. Their messages come and go on streams that lose and reorder nothing, so only
//! the link model decides what happens to each message.
//!
//! The shim runs on the threads that read those streams, so that starting or killing a node delays no
//! message.

use std::io;
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tickline_history::NodeId;
use tickline_netem::{Audit, Dispatch, Phase, Switch};
use tickline_node::control::{Command, Report};
use tickline_plan::{Plan, ShimPayload};
use tickline_programs::{Delivery, MessageReport, ProgramMessage};

use crate::control::CommandSender;

/// How long to go on reading from nodes that have exited, so that their last receipts are counted.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

/// A message that the switch can duplicate without copying its text.
#[derive(Clone)]
struct SharedMessage(Arc<ProgramMessage>);

impl AsRef<[u8]> for SharedMessage {
    fn as_ref(&self) -> &[u8] {
        self.0.line.get().as_bytes()
    }
}

/// A node's latest connection to the shim.
#[derive(Clone, Default)]
struct Route {
    /// The connection's number, which counts from 1 for each node.
    connection_number: u64,
    /// Sends commands to the node while the connection is open.
    commands: Option<CommandSender>,
}

struct Routing {
    /// The link model. It is `None` once the shim has finished.
    switch: Option<Switch<SharedMessage>>,
    /// The route to each node.
    routes: Vec<Route>,
    /// The number of open connections, including those that a restarted node has replaced.
    open_connections: usize,
}

impl Routing {
    fn send(&self, to: usize, command: &Command) {
        if let Some(route) = self.routes.get(to)
            && let Some(commands) = &route.commands
        {
            // A delivery that cannot be written gets no receipt, and the audit shows that.
            let _ = commands.send(command);
        }
    }

    fn forward(&self, to: usize, dispatches: Vec<Dispatch<SharedMessage>>) {
        for Dispatch { ticket, from, due_ns, message, .. } in dispatches {
            let delivery = Delivery { ticket, from: NodeId(from as u16), due_ns, message: message.0 };
            self.send(to, &Command::Deliver(delivery));
        }
    }

    fn mark_down(&mut self, node: usize) {
        if let Some(switch) = &mut self.switch {
            switch.handle_down(node);
        }
    }
}

/// The state that all clones of a [`MessageShim`] share.
struct MessageShimState {
    routing: Mutex<Routing>,
    /// Is notified each time that `Routing::open_connections` falls.
    connection_closed: Condvar,
}

/// A handle to the shim that carries messages between Maelstrom nodes.
#[derive(Clone)]
pub(crate) struct MessageShim {
    state: Arc<MessageShimState>,
}

impl MessageShim {
    /// Makes a shim for the links of a plan. `capture` names a pcap file for the messages.
    pub(crate) fn new(plan: &Plan, capture: Option<&Path>) -> io::Result<Self> {
        let nodes = usize::from(plan.nodes);
        let link = |from, to| plan.network.link(from, to, ShimPayload::Messages);
        let switch = Switch::new(nodes, link, capture)?;
        let routing =
            Routing { switch: Some(switch), routes: vec![Route::default(); nodes], open_connections: 0 };
        let state = MessageShimState { routing: Mutex::new(routing), connection_closed: Condvar::new() };
        Ok(Self { state: Arc::new(state) })
    }

    fn lock(&self) -> MutexGuard<'_, Routing> {
        self.state.routing.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Connects a new incarnation of a node, in place of any earlier one. The node counts as down until it
    /// reports that it is up.
    pub(crate) fn connect(&self, node: u16, commands: CommandSender) -> NodeConnection {
        let node = usize::from(node);
        let mut routing = self.lock();
        let number = routing.routes[node].connection_number + 1;
        routing.routes[node] = Route { connection_number: number, commands: Some(commands) };
        routing.open_connections += 1;
        routing.mark_down(node);
        NodeConnection { shim: self.clone(), node, number, is_stopping: false }
    }

    /// Gives some links new phases.
    pub(crate) fn set_phases(&self, changes: Vec<(usize, Vec<Phase>)>) {
        if let Some(switch) = &mut self.lock().switch {
            switch.set_phases(changes);
        }
    }

    /// Records that a paused node could take no messages until now. Call this just before the node is
    /// resumed.
    pub(crate) fn handle_resume(&self, node: u16, now_ns: u64) {
        if let Some(switch) = &mut self.lock().switch {
            switch.handle_awake(node.into(), now_ns);
        }
    }

    /// Waits for the connections to close, and returns the audit. Call this once the nodes have ended. A
    /// second call returns `None`.
    pub(crate) fn finish(&self) -> Option<Audit> {
        let is_any_open = |routing: &mut Routing| routing.open_connections > 0;
        let waited = self.state.connection_closed.wait_timeout_while(self.lock(), CLOSE_TIMEOUT, is_any_open);
        let (mut routing, _) = waited.unwrap_or_else(PoisonError::into_inner);
        routing.switch.take().map(Switch::finish)
    }
}

/// The connection of one incarnation of a node to the shim.
///
/// Drop it when the node's stream closes. The node then counts as down, unless it reported that it was
/// stopping.
pub(crate) struct NodeConnection {
    shim: MessageShim,
    node: usize,
    /// Equals the `connection_number` of the node's route, until a later connection replaces this one.
    number: u64,
    is_stopping: bool,
}

impl NodeConnection {
    /// Handles a report that is about messages. Any other report is returned for the caller to handle.
    pub(crate) fn intercept(&mut self, report: Report) -> Option<Report> {
        let Report::Messages(report) = report else { return Some(report) };
        self.handle_report(report);
        None
    }

    fn handle_report(&mut self, report: MessageReport) {
        let node = self.node;
        let mut routing = self.shim.lock();
        let is_replaced = routing.routes[node].connection_number != self.number;
        let Some(switch) = &mut routing.switch else { return };
        match report {
            MessageReport::Send(message) => {
                let ProgramMessage { to, sent_ns, bytes, .. } = *message;
                let copies = switch.handle_send(node, to.index(), sent_ns, bytes, &SharedMessage(message));
                routing.forward(to.index(), copies);
            }
            MessageReport::Received { receipts, awake_since_ns } => {
                switch.handle_awake(node, awake_since_ns);
                for (ticket, at_ns) in receipts {
                    switch.handle_receipt(node, ticket, at_ns);
                }
            }
            // Only the latest incarnation can say whether the node is up.
            MessageReport::Up { .. } | MessageReport::Down | MessageReport::Stopping { .. }
                if is_replaced => {}
            MessageReport::Up { now_ns } => {
                let in_flight = switch.handle_up(node, now_ns);
                routing.forward(node, in_flight);
            }
            MessageReport::Down => switch.handle_down(node),
            MessageReport::Stopping { now_ns } => {
                self.is_stopping = true;
                switch.handle_stop(node, now_ns);
                routing.send(node, &Command::Stop);
            }
        }
    }
}

impl Drop for NodeConnection {
    fn drop(&mut self) {
        let mut routing = self.shim.lock();
        let route = &mut routing.routes[self.node];
        if route.connection_number == self.number {
            route.commands = None;
            if !self.is_stopping {
                routing.mark_down(self.node);
            }
        }
        routing.open_connections -= 1;
        self.shim.state.connection_closed.notify_all();
    }
}

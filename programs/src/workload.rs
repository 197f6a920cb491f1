//! The trait that every client workload implements, and the form in which the rest of tickline holds one.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tickline_history::check::Ending;
use tickline_history::linear::Budget;
use tickline_history::{Check, CheckName, History, NodeId, Status, TrueTime};
use tickline_rng::Rng;

use crate::keys::{Key, Settings};
use crate::reply;

/// What one node's clients send to a user's program, and how the result is checked.
///
/// A value of the type is the state of one node's clients. After a restart it is rebuilt by replaying the history, so
/// it must depend only on the seed and on the calls that it gets.
pub(crate) trait ClientWorkload: 'static {
    /// The value of `workload.kind`.
    const NAME: &str;
    /// The workload's own keys. Those that all client workloads have, such as `rate`, are not listed.
    const KEYS: &[Key] = &[];
    /// The workload's own checks. Every client workload also gets `exit-status` and `recovery`.
    const CHECKS: &[ClientCheck];
    /// The number of phases of final requests. A phase begins once every node has finished the one before, so a
    /// write cannot repair or hide what an earlier read was meant to show.
    const FINAL_PHASES: usize = 1;

    /// A request, which serializes as the body of a message without `msg_id`.
    type Request: Serialize + DeserializeOwned;

    /// Makes the state of one node's clients.
    fn new(context: &WorkloadContext) -> Self;

    /// The messages that follow `init`. The program must answer each before the load begins.
    fn introductions(&self) -> Vec<Value> {
        Vec::new()
    }

    /// The next request of the load. No other request of the run gets the same `unique`, so a value made from it
    /// identifies its write.
    fn next_request(&mut self, unique: u64) -> Self::Request;

    /// Remembers what is needed of a request that succeeded.
    fn handle_success(&mut self, _request: Self::Request, _reply: &Value) {}

    /// The requests of one phase after the load. Every node must give the same ones in the same order. Each is
    /// retried until it is served.
    fn final_requests(&self, phase: usize) -> Vec<Self::Request>;

    /// Makes one attempt at a final request. If the request writes a value, the attempt writes `unique` instead.
    fn final_attempt(request: Self::Request, _unique: u64) -> Self::Request {
        request
    }

    /// Whether a reply shows that the program did what a final request asked.
    fn is_served(_request: &Self::Request, reply: &Value) -> bool {
        reply::status(reply) == Status::Ok
    }

    /// Whether a final request is sent again and again, until the cluster [has converged](Self::has_converged).
    fn is_polled(_request: &Self::Request) -> bool {
        false
    }

    /// What this node contributes to [`has_converged`](Self::has_converged), given the latest reply to a poll.
    fn view(&self, _latest_reply: &Value) -> Value {
        Value::Null
    }

    /// Whether polling can stop. There is a view for each living node, which is null if no poll has succeeded there.
    fn has_converged(_views: &[&Value]) -> bool {
        true
    }
}

/// What a workload is told about its node and its run.
pub(crate) struct WorkloadContext<'a> {
    pub(crate) me: NodeId,
    pub(crate) nodes: u16,
    pub(crate) seed: u64,
    pub(crate) settings: &'a Settings,
    /// No node's clients send more requests than this during the load.
    pub(crate) max_requests: u32,
}

/// Makes the random number generator of one node's clients. Any node can reproduce that of another.
pub(crate) fn client_rng(seed: u64, node: NodeId) -> Rng {
    Rng::new(seed, "clients", node.0.into())
}

/// One check of a client workload.
#[derive(Debug)]
pub struct ClientCheck {
    /// The check's name in the summary and in `[expect]`.
    pub name: CheckName,
    /// Whether one node's events are needed to explain another's. If a history is cut short, such a check is given
    /// only the events before the cut, since a read may have seen a write that is no longer recorded.
    pub needs_every_history: bool,
    /// The function that runs the check.
    pub run: fn(&CheckInput) -> Check,
}

/// All that a checker is given.
pub struct CheckInput<'a> {
    /// What the nodes recorded.
    pub history: &'a History,
    /// How the run ended.
    pub ending: Ending,
    /// The limits on a checker that has to search.
    pub budget: Budget,
    /// When the first phase of final requests ended. The drain did not wait for what was first seen after that.
    pub converged_at: TrueTime,
}

/// A client workload, as the planner, the drain and the judge see it.
#[derive(Debug)]
pub struct WorkloadDefinition {
    /// The value of `workload.kind`.
    pub name: &'static str,
    /// The workload's own keys.
    pub keys: &'static [Key],
    /// The workload's own checks.
    pub checks: &'static [ClientCheck],
    /// The number of phases of final requests.
    pub final_phases: usize,
    /// Makes the state of one node's clients.
    pub(crate) start: fn(&WorkloadContext) -> Box<dyn JsonWorkload>,
    /// The workload's [`ClientWorkload::has_converged`].
    pub(crate) has_converged: fn(&[&Value]) -> bool,
}

impl WorkloadDefinition {
    pub(crate) const fn of<W: ClientWorkload>() -> Self {
        Self {
            name: W::NAME,
            keys: W::KEYS,
            checks: W::CHECKS,
            final_phases: W::FINAL_PHASES,
            start: |context| Box::new(W::new(context)),
            has_converged: W::has_converged,
        }
    }
}

impl PartialEq for WorkloadDefinition {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

/// One final request, as JSON text.
pub(crate) struct FinalRequest {
    pub(crate) body: Box<str>,
    pub(crate) is_polled: bool,
}

/// Any [`ClientWorkload`], with its requests as JSON, so that it can be a trait object. Requests that are kept for a
/// while are text, which takes a tenth of the memory of a `Value`.
pub(crate) trait JsonWorkload {
    fn introductions(&self) -> Vec<Value>;
    fn next_request(&mut self, unique: u64) -> Value;
    fn handle_success(&mut self, request: &str, reply: &Value);
    fn final_requests(&self, phase: usize) -> Vec<FinalRequest>;
    fn final_attempt(&self, request: &str, unique: u64) -> Option<Value>;
    fn is_served(&self, request: &str, reply: &Value) -> bool;
    fn view(&self, latest_reply: &Value) -> Value;
}

impl<W: ClientWorkload> JsonWorkload for W {
    fn introductions(&self) -> Vec<Value> {
        ClientWorkload::introductions(self)
    }

    fn next_request(&mut self, unique: u64) -> Value {
        to_body(&ClientWorkload::next_request(self, unique))
    }

    fn handle_success(&mut self, request: &str, reply: &Value) {
        if let Ok(request) = serde_json::from_str(request) {
            ClientWorkload::handle_success(self, request, reply);
        }
    }

    fn final_requests(&self, phase: usize) -> Vec<FinalRequest> {
        let as_text = |request: &W::Request| FinalRequest {
            body: to_body(request).to_string().into(),
            is_polled: W::is_polled(request),
        };
        ClientWorkload::final_requests(self, phase).iter().map(as_text).collect()
    }

    fn final_attempt(&self, request: &str, unique: u64) -> Option<Value> {
        let request = serde_json::from_str(request).ok()?;
        Some(to_body(&<W as ClientWorkload>::final_attempt(request, unique)))
    }

    fn is_served(&self, request: &str, reply: &Value) -> bool {
        serde_json::from_str(request).is_ok_and(|request| <W as ClientWorkload>::is_served(&request, reply))
    }

    fn view(&self, latest_reply: &Value) -> Value {
        ClientWorkload::view(self, latest_reply)
    }
}

fn to_body(request: &impl Serialize) -> Value {
    serde_json::to_value(request).unwrap_or_default()
}

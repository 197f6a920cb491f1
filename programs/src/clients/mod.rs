//! The clients that run beside a user's program. They know no workload by name.

mod final_requests;

use std::collections::BTreeMap;

use serde_json::{Value, json};
use tickline_history::{Cause, Event, Kind, NodeId, Status, TrueTime};
use tickline_timing::ClientPool;

use self::final_requests::FinalPhase;
use crate::drain::ProgramStatus;
use crate::error::Error;
use crate::setup::{ClientSetup, NodeContext};
use crate::workload::{JsonWorkload, WorkloadContext};
use crate::{reply, workloads};

/// How many final requests may be open at a node that has no clients during the load.
const DEFAULT_FINAL_CLIENTS: usize = 16;
/// The longest that a slow reply delays the retries of final requests.
const MAX_RETRY_DELAY_NS: u64 = 1_000_000_000;
/// The `msg_id` of request number zero. The lower ids are for `init` and the workload's introductions.
const FIRST_MESSAGE_ID: u64 = 10;
/// A late reply is recorded for this many requests that timed out. Past that, the oldest are forgotten.
const MAX_TIMED_OUT: usize = 1 << 20;

/// A request that has had no reply.
struct OpenRequest {
    body: Box<str>,
    /// The client's index among those of this node.
    client: u64,
    deadline: TrueTime,
    /// The final request that this is an attempt at. It is absent for a request of the load.
    final_place: Option<FinalPlace>,
}

/// Which final request an attempt belongs to.
#[derive(Clone, Copy)]
struct FinalPlace {
    phase: usize,
    position: usize,
}

/// An event to record, and for a new request, the message to give to the program afterwards.
pub(crate) struct ClientStep {
    pub(crate) event: Kind,
    pub(crate) message: Option<Value>,
}

/// One node's clients. They do no I/O: each method returns what is to be recorded or sent.
pub(crate) struct ProgramClients {
    me: NodeId,
    nodes: u16,
    workload: Box<dyn JsonWorkload>,
    pool: ClientPool,
    load_end: TrueTime,
    timeout_ns: u64,
    /// The bodies of `init` and of the workload's messages that follow it.
    introductions: Vec<Value>,
    /// How many of the introductions the program has answered.
    introduced: usize,
    /// The requests that keep a client busy, by number.
    outstanding: BTreeMap<u32, OpenRequest>,
    /// The requests that timed out, by number.
    timed_out: BTreeMap<u32, OpenRequest>,
    /// A request with this number or a higher one has had its reply, unless it is `outstanding` or `timed_out`.
    remembered_from: u32,
    next_number: u32,
    /// The current phase of final requests. It is absent until the orchestrator says that every fault has ended, which
    /// on a busy host may be some time after the load.
    finals: Option<FinalPhase>,
    /// The limit on the requests that may be outstanding during the final phases.
    final_clients: usize,
    /// No final request is retried before this time, which each reply pushes back. A slow program that is still
    /// answering has probably not lost the request, and retries would swamp it.
    retry_after: TrueTime,
}

impl ProgramClients {
    pub(crate) fn new(node: &NodeContext, setup: &ClientSetup) -> Result<Self, Error> {
        let Some(definition) = workloads::ALL.iter().find(|known| known.name == setup.workload) else {
            let name = &setup.workload;
            return Err(Error::Program(format!("this build of the node has no {name} workload; rebuild it")));
        };
        let workload = (definition.start)(&WorkloadContext {
            me: node.me(),
            nodes: node.nodes(),
            seed: node.seed,
            settings: &setup.settings,
            max_requests: setup.max_requests,
        });
        let names: Vec<_> = (0..node.nodes()).map(|node| NodeId(node).to_string()).collect();
        let mut introductions =
            vec![json!({ "type": "init", "node_id": node.me().to_string(), "node_ids": names })];
        introductions.extend(workload.introductions());
        let load_end = TrueTime(node.duration.as_nanos() as u64);
        let final_clients =
            if node.load.clients > 0 { node.load.clients as usize } else { DEFAULT_FINAL_CLIENTS };
        Ok(Self {
            me: node.me(),
            nodes: node.nodes(),
            workload,
            pool: ClientPool::new(node.load, load_end),
            load_end,
            timeout_ns: setup.timeout.as_nanos() as u64,
            introductions,
            introduced: 0,
            outstanding: BTreeMap::new(),
            timed_out: BTreeMap::new(),
            remembered_from: 0,
            next_number: 0,
            finals: None,
            final_clients,
            retry_after: TrueTime(0),
        })
    }

    /// Continues from the node's history after a restart. Requests that were open at the kill stay unknown.
    pub(crate) fn replay(&mut self, events: &[Event]) {
        let mut requests = BTreeMap::new();
        for event in events {
            if let Kind::Ask { number, body, .. } = &event.kind {
                self.pool.start(*number);
                self.pool.finish(*number);
                // The request is made again only to advance the workload's state, such as its random numbers.
                self.workload.next_request(self.unique_value(*number));
                self.next_number = number + 1;
                self.remembered_from = self.next_number;
                requests.insert(*number, body);
            } else if let Kind::Answer { number, status: Status::Ok, body } = &event.kind
                && let Some(request) = requests.remove(number)
            {
                self.workload.handle_success(request, &serde_json::from_str(body).unwrap_or_default());
            }
        }
    }

    /// A value that no other request of the run, at any node, is given.
    fn unique_value(&self, number: u32) -> u64 {
        u64::from(number) * u64::from(self.nodes) + u64::from(self.me.0)
    }

    /// The name of one of this node's clients. In a cluster of N nodes, client K belongs to node K mod N.
    fn client_name(&self, client: u64) -> String {
        format!("c{}", client * u64::from(self.nodes) + u64::from(self.me.0))
    }

    /// Wraps a body in a message from one of this node's clients to its program.
    fn message(&self, client: u64, id: u64, mut body: Value) -> Value {
        body["msg_id"] = id.into();
        json!({ "src": self.client_name(client), "dest": self.me.to_string(), "body": body })
    }

    /// The next introduction that the program must answer, as a whole message.
    pub(crate) fn next_introduction(&self) -> Option<Value> {
        let body = self.introductions.get(self.introduced)?;
        Some(self.message(0, self.introduced as u64 + 1, body.clone()))
    }

    /// Returns whether a body answers the current introduction, and moves on to the next if it does. It is an error if
    /// only one of the body's `type` and `in_reply_to` is right.
    pub(crate) fn handle_introduction_reply(&mut self, reply: &Value) -> Result<bool, String> {
        let Some(introduction) = self.introductions.get(self.introduced) else { return Ok(false) };
        let kind = introduction["type"].as_str().unwrap_or_default();
        let id = self.introduced as u64 + 1;
        let has_its_id = reply["in_reply_to"] == id;
        let has_its_type = reply["type"] == format!("{kind}_ok");
        if has_its_id != has_its_type {
            return Err(format!("the answer to `{kind}` must be of type {kind}_ok, with in_reply_to {id}"));
        }
        if has_its_id {
            self.introduced += 1;
        }
        Ok(has_its_id)
    }

    /// Returns the event to record for a reply. A late reply is recorded too, since it may show a violation. An error
    /// says why the message cannot be a reply.
    pub(crate) fn handle_reply(
        &mut self,
        message: &Value,
        now: TrueTime,
    ) -> Result<Option<Kind>, &'static str> {
        let id =
            message["body"]["in_reply_to"].as_u64().ok_or("it needs `in_reply_to`, as a whole number")?;
        let Some(number) = id.checked_sub(FIRST_MESSAGE_ID) else { return Ok(None) };
        if number >= u64::from(self.next_number) {
            return Err("its `in_reply_to` is the `msg_id` of no request");
        }
        let number = number as u32;
        match self.outstanding.get(&number).or(self.timed_out.get(&number)) {
            Some(request) if message["dest"] == self.client_name(request.client) => {
                Ok(self.accept_reply(number, message["body"].clone(), now))
            }
            Some(_) => Err("its `dest` is not the `src` of the request"),
            None if number >= self.remembered_from => {
                Err("its request has had a reply, and only the first is judged")
            }
            None => Ok(None),
        }
    }

    /// Closes the request with this number, and returns the event that records its reply.
    fn accept_reply(&mut self, number: u32, mut reply: Value, now: TrueTime) -> Option<Kind> {
        let request = self.free_client(number).or_else(|| self.timed_out.remove(&number))?;
        let status = reply::status(&reply);
        if let Some(fields) = reply.as_object_mut() {
            fields.retain(|name, _| name != "in_reply_to" && name != "msg_id");
        }
        if status == Status::Ok {
            self.workload.handle_success(&request.body, &reply);
        }
        // The request was sent one timeout before its deadline.
        let latency_ns = (now.0 + self.timeout_ns).saturating_sub(request.deadline.0);
        self.retry_after = TrueTime(now.0 + (latency_ns * 2).min(MAX_RETRY_DELAY_NS));
        if let Some(place) = request.final_place
            && let Some(finals) = &mut self.finals
            && finals.phase == place.phase
        {
            finals.handle_reply(self.workload.as_ref(), place.position, number, &reply, now);
        }
        Some(Kind::Answer { number, status, body: reply.to_string().into() })
    }

    fn free_client(&mut self, number: u32) -> Option<OpenRequest> {
        self.pool.finish(number);
        self.outstanding.remove(&number)
    }

    /// Frees the client of the oldest request, if the request has timed out, and returns the event to record.
    fn time_out_oldest(&mut self, now: TrueTime) -> Option<Kind> {
        let (&number, oldest) = self.outstanding.first_key_value()?;
        if oldest.deadline > now {
            return None;
        }
        let request = self.free_client(number)?;
        self.timed_out.insert(number, request);
        if self.timed_out.len() > MAX_TIMED_OUT {
            let (forgotten, _) = self.timed_out.pop_first()?;
            self.remembered_from = forgotten + 1;
        }
        Some(Kind::Answer { number, status: Status::Unknown, body: "".into() })
    }

    /// Takes the next step that is due: a timeout, a request of the load, or a final request.
    pub(crate) fn poll(&mut self, now: TrueTime) -> Option<ClientStep> {
        if now >= self.load_end {
            self.pool.end();
        }
        if let Some(event) = self.time_out_oldest(now) {
            return Some(ClientStep { event, message: None });
        }
        let unique = self.unique_value(self.next_number);
        if let Some(due) = self.pool.next_due(now)
            && due <= now
        {
            self.pool.start(self.next_number);
            let body = self.workload.next_request(unique);
            return self.send(body, Cause::Client { late_ns: now.0 - due.0 }, None, now);
        }
        if self.next_final_due()? > now {
            return None;
        }
        let finals = self.finals.as_mut()?;
        let phase = finals.phase;
        let (position, request) = finals.take(now)?;
        let body = self.workload.final_attempt(request, unique)?;
        self.send(body, Cause::Peer, Some(FinalPlace { phase, position }), now)
    }

    /// Gives a request to the first client that is free.
    fn send(
        &mut self,
        body: Value,
        cause: Cause,
        final_place: Option<FinalPlace>,
        now: TrueTime,
    ) -> Option<ClientStep> {
        let is_free = |client: &u64| self.outstanding.values().all(|request| request.client != *client);
        let client = (0..).find(is_free)?;
        let number = self.next_number;
        self.next_number += 1;
        let text: Box<str> = body.to_string().into();
        let deadline = TrueTime(now.0 + self.timeout_ns);
        self.outstanding.insert(number, OpenRequest { body: text.clone(), client, deadline, final_place });
        Some(ClientStep {
            event: Kind::Ask { number, cause, body: text },
            message: Some(self.message(client, FIRST_MESSAGE_ID + u64::from(number), body)),
        })
    }

    /// Whether any request of the load is still to be sent, or is outstanding.
    fn is_loading(&self) -> bool {
        // The requests of the load have lower numbers than any final request.
        let oldest = self.outstanding.values().next();
        !self.pool.has_ended() || oldest.is_some_and(|request| request.final_place.is_none())
    }

    pub(crate) fn begin_final_requests(&mut self, phase: usize) {
        self.finals = Some(FinalPhase::new(phase, self.workload.final_requests(phase)));
    }

    /// When the next final request is due. None is until the load's requests have ended and a client is free.
    fn next_final_due(&self) -> Option<TrueTime> {
        let finals = self.finals.as_ref()?;
        if self.is_loading() || self.outstanding.len() >= self.final_clients {
            return None;
        }
        let places = self.outstanding.values().filter_map(|request| request.final_place);
        let open = places.filter(|place| place.phase == finals.phase).count();
        finals.next_due(open, self.retry_after)
    }

    /// When to call [`poll`](Self::poll) again.
    pub(crate) fn next_poll(&self, now: TrueTime) -> Option<TrueTime> {
        let deadline = self.outstanding.values().next().map(|request| request.deadline);
        let load_end = if self.pool.has_ended() { None } else { Some(self.load_end) };
        [deadline, self.pool.next_due(now), self.next_final_due(), load_end].into_iter().flatten().min()
    }

    pub(crate) fn status(&self, now: TrueTime) -> ProgramStatus {
        match &self.finals {
            Some(finals) if !self.is_loading() => ProgramStatus {
                is_busy: finals.is_busy(now),
                finals: finals.status(self.workload.as_ref()),
                ..ProgramStatus::default()
            },
            Some(_) | None => ProgramStatus { is_busy: true, ..ProgramStatus::default() },
        }
    }

    pub(crate) fn never_started(&self, now: TrueTime) -> u64 {
        self.pool.never_started(now)
    }
}

//! The clients that sit beside a user's program, and the history of what they asked and were told.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::{Value, json};
use tickline_history::{Cause, Kind, Status, TrueTime};
use tickline_proto::{NodeId, OperationId};

use super::finals::FinalRequests;
use super::requests::{Request, Requests, status};
use crate::control::{self, Asking, Member};
use crate::load::Clients as Load;

/// For the final requests of a node that has no clients during the load.
const DEFAULT_FINAL_CLIENTS: usize = 16;
/// The longest that a slow reply puts off the repeats of final requests.
const MAX_RETRY_DELAY_NS: u64 = 1_000_000_000;
/// The lower numbers are for introductions.
const FIRST_MESSAGE_ID: u64 = 10;

/// Requests that timed out, and whose replies are still recorded if they come. Past it, the oldest are forgotten.
const MOST_OVERDUE: usize = 1 << 20;

#[derive(Clone, Copy)]
struct Outstanding {
    request: Request,
    client: u64,
    deadline: TrueTime,
    /// Its phase and its position in that, if it is a final request.
    final_place: Option<(usize, usize)>,
}

/// Each method gives the events to record, and `poll` also the messages to hand to the program.
pub(super) struct Clients {
    me: NodeId,
    nodes: u16,
    requests: Requests,
    load: Load,
    end: TrueTime,
    timeout_ns: u64,
    /// Those that the program has yet to answer, the current one last.
    introductions: Vec<Value>,
    outstanding: BTreeMap<u32, Outstanding>,
    /// Those that timed out.
    overdue: BTreeMap<u32, Outstanding>,
    /// A request from this number on has had its reply, unless it is in one of those two.
    remembered_from: u32,
    next_number: u32,
    /// Absent until the orchestrator says that every fault has ended. A busy host may end one after the load.
    finals: Option<FinalRequests>,
    final_clients: usize,
    /// A slow program that is still answering has probably not lost a final request, and repeats would bury it.
    retry_after: TrueTime,
}

impl Clients {
    pub(super) fn new(member: &Member, asking: Asking, timeout: Duration) -> Self {
        let requests = Requests::new(asking, member.me, member.nodes, member.seed);
        let end = TrueTime(member.duration.as_nanos() as u64);
        Self {
            me: member.me,
            nodes: member.nodes,
            introductions: requests.introductions(),
            finals: None,
            final_clients: if member.load.clients > 0 {
                member.load.clients as usize
            } else {
                DEFAULT_FINAL_CLIENTS
            },
            requests,
            load: Load::new(member.load, end),
            end,
            timeout_ns: timeout.as_nanos() as u64,
            outstanding: BTreeMap::new(),
            overdue: BTreeMap::new(),
            remembered_from: 0,
            next_number: 0,
            retry_after: TrueTime(0),
        }
    }

    /// Takes up where an earlier life of the node left off. What that had outstanding stays unknown.
    pub(super) fn recall<'a>(&mut self, events: impl Iterator<Item = &'a Kind>) {
        let mut asked = BTreeMap::new();
        let parse = |body: &str| serde_json::from_str::<Value>(body).unwrap_or_default();
        for event in events {
            match event {
                Kind::Ask { number, body, .. } => {
                    let operation = OperationId { node: self.me, number: *number };
                    self.load.start(operation);
                    self.load.finish(operation);
                    self.requests.next(*number);
                    self.next_number = number + 1;
                    self.remembered_from = self.next_number;
                    asked.insert(*number, body);
                }
                Kind::Answer { number, status: Status::Ok, body } => {
                    if let Some(request) = asked.remove(number).and_then(|body| Request::parse(&parse(body)))
                    {
                        self.requests.handle_success(request, &parse(body));
                    }
                }
                _ => {}
            }
        }
    }

    /// Client K is at node K mod N.
    fn name(&self, client: u64) -> String {
        format!("c{}", client * u64::from(self.nodes) + u64::from(self.me.0))
    }

    fn message(&self, client: u64, id: u64, mut body: Value) -> Value {
        body["msg_id"] = id.into();
        json!({ "src": self.name(client), "dest": self.me.to_string(), "body": body })
    }

    /// The introduction that is to be answered next.
    pub(super) fn introduction(&self) -> Option<Value> {
        Some(self.message(
            0,
            self.requests.introductions().len() as u64 + 1 - self.introductions.len() as u64,
            self.introductions.last()?.clone(),
        ))
    }

    /// Says whether this answers the current introduction, or why the program will not do.
    pub(super) fn handle_introduced(&mut self, reply: &Value) -> Result<bool, String> {
        let Some(asked) = self.introduction().map(|mut message| message["body"].take()) else {
            return Ok(false);
        };
        let kind = asked["type"].as_str().unwrap_or_default();
        match (reply["in_reply_to"] == asked["msg_id"], reply["type"] == format!("{kind}_ok")) {
            (true, true) => Ok(self.introductions.pop().is_some()),
            (false, false) => Ok(false),
            _ => Err(format!(
                "the answer to `{kind}` must be of type {kind}_ok, with in_reply_to {}",
                asked["msg_id"]
            )),
        }
    }

    /// A reply that comes late is recorded too, since it may show a violation. One that cannot be right gives the
    /// reason.
    pub(super) fn handle_reply(
        &mut self,
        message: &Value,
        now: TrueTime,
    ) -> Result<Option<Kind>, &'static str> {
        let id =
            message["body"]["in_reply_to"].as_u64().ok_or("it needs `in_reply_to`, as a whole number")?;
        let Some(number) = id.checked_sub(FIRST_MESSAGE_ID) else { return Ok(None) };
        let number = u32::try_from(number)
            .ok()
            .filter(|number| *number < self.next_number)
            .ok_or("its `in_reply_to` is the `msg_id` of no request")?;
        match self.outstanding.get(&number).or(self.overdue.get(&number)) {
            Some(&asked) if message["dest"] == self.name(asked.client) => {
                Ok(Some(self.accept(number, asked, message["body"].clone(), now)))
            }
            Some(_) => Err("its `dest` is not the `src` of the request"),
            None if number >= self.remembered_from => {
                Err("its request has had a reply, and only the first is judged")
            }
            None => Ok(None),
        }
    }

    fn accept(&mut self, number: u32, asked: Outstanding, mut reply: Value, now: TrueTime) -> Kind {
        let status = status(&reply);
        if let Some(fields) = reply.as_object_mut() {
            fields.retain(|name, _| name != "in_reply_to" && name != "msg_id");
        }
        self.overdue.remove(&number);
        self.finish(number);
        if status == Status::Ok {
            self.requests.handle_success(asked.request, &reply);
        }
        let latency_ns = (now.0 + self.timeout_ns).saturating_sub(asked.deadline.0);
        self.retry_after = TrueTime(now.0 + (latency_ns * 2).min(MAX_RETRY_DELAY_NS));
        if let Some((phase, position)) = asked.final_place
            && let Some(finals) = self.finals.as_mut().filter(|finals| finals.phase == phase)
        {
            finals.handle_reply(position, number, &reply, now);
        }
        Kind::Answer { number, status, body: reply.to_string().into() }
    }

    /// Frees the client of a request that has timed out, if there is one.
    fn give_up(&mut self, now: TrueTime) -> Option<Kind> {
        let (&number, _) = self.outstanding.first_key_value().filter(|(_, asked)| asked.deadline <= now)?;
        let asked = self.finish(number)?;
        self.overdue.insert(number, asked);
        if self.overdue.len() > MOST_OVERDUE {
            self.remembered_from = self.overdue.pop_first()?.0 + 1;
        }
        Some(Kind::Answer { number, status: Status::Unknown, body: "".into() })
    }

    fn finish(&mut self, number: u32) -> Option<Outstanding> {
        self.load.finish(OperationId { node: self.me, number });
        self.outstanding.remove(&number)
    }

    /// The next thing that is due: a request that has timed out, or a new one.
    pub(super) fn poll(&mut self, now: TrueTime) -> Option<(Kind, Option<Value>)> {
        if now >= self.end {
            self.load.end();
        }
        if let Some(timeout) = self.give_up(now) {
            return Some((timeout, None));
        }
        let number = self.next_number;
        let due = self.load.next_due(now).filter(|due| *due <= now);
        let (request, cause, final_place) = match due {
            Some(due) => {
                self.load.start(OperationId { node: self.me, number });
                (self.requests.next(number), Cause::Client { late_ns: now.0 - due.0 }, None)
            }
            None if self.final_due().is_some_and(|due| due <= now) => {
                let finals = self.finals.as_mut()?;
                let (position, request) = finals.take(now)?;
                (self.requests.renew(request, number), Cause::Peer, Some((finals.phase, position)))
            }
            None => return None,
        };
        let client = (0..).find(|client| self.outstanding.values().all(|asked| asked.client != *client))?;
        let body = request.body();
        let ask = Kind::Ask { number, cause, body: body.to_string().into() };
        let deadline = TrueTime(now.0 + self.timeout_ns);
        self.outstanding.insert(number, Outstanding { request, client, deadline, final_place });
        self.next_number += 1;
        Some((ask, Some(self.message(client, FIRST_MESSAGE_ID + u64::from(number), body))))
    }

    /// Whether any request of the load is still to be made, or is open. Those have the lowest numbers.
    fn is_loading(&self) -> bool {
        let oldest = self.outstanding.values().next();
        !self.load.has_ended() || oldest.is_some_and(|asked| asked.final_place.is_none())
    }

    pub(super) fn begin_final_requests(&mut self, phase: usize) {
        self.finals = Some(FinalRequests::new(phase, self.requests.final_requests(phase)));
    }

    fn final_due(&self) -> Option<TrueTime> {
        let has_free_client = self.outstanding.len() < self.final_clients;
        let finals = self.finals.as_ref().filter(|_| has_free_client && !self.is_loading())?;
        let is_of_phase =
            |asked: &&Outstanding| asked.final_place.is_some_and(|(phase, _)| phase == finals.phase);
        finals.next_due(self.outstanding.values().filter(is_of_phase).count(), self.retry_after)
    }

    pub(super) fn next_poll(&self, now: TrueTime) -> Option<TrueTime> {
        let deadline = self.outstanding.values().next().map(|asked| asked.deadline);
        let end = (!self.load.has_ended()).then_some(self.end);
        [deadline, self.load.next_due(now), self.final_due(), end].into_iter().flatten().min()
    }

    pub(super) fn status(&self, now: TrueTime) -> control::Status {
        let Some(finals) = self.finals.as_ref().filter(|_| !self.is_loading()) else {
            return control::Status { busy: true, ..Default::default() };
        };
        let spreading = finals.seen().map(|seen| (self.requests.owed.iter().copied().collect(), seen.into()));
        let (owed, seen) = spreading.unwrap_or_default();
        control::Status {
            busy: finals.is_busy(now),
            owed,
            seen,
            unserved: finals.unserved(),
            ..Default::default()
        }
    }

    pub(super) fn never_started(&self, now: TrueTime) -> u64 {
        self.load.never_started(now)
    }
}

//! Takes a cluster through a run: launch, wire, drive, drain, stop.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use tickline_node::control::Status;

use super::cluster::{Cluster, Member, Trouble};
use super::{Progress, Stage};
use crate::Plan;
use crate::backend::messages::MessageShim;
use crate::plan::Effect;
use crate::store::{Ending, Record};

/// How soon an interrupt is noticed, and how often progress is shown.
const TICK: Duration = Duration::from_millis(50);
const ASK_EVERY: Duration = Duration::from_millis(250);
const START_PATIENCE: Duration = Duration::from_secs(30);
const STOP_PATIENCE: Duration = Duration::from_secs(20);
/// After an interrupt or a failure.
const HURRIED_STOP_PATIENCE: Duration = Duration::from_millis(1500);

/// Why a run ends before its time.
enum Halt {
    Interrupted,
    Broken(Trouble),
}

impl From<Trouble> for Halt {
    fn from(trouble: Trouble) -> Self {
        Self::Broken(trouble)
    }
}

/// Ends come before beginnings, so that one fault can start as another stops.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Action {
    Resume,
    Restart,
    Pause,
    Kill,
}

pub(super) struct Driver<'a, 'w> {
    plan: &'a Plan,
    cluster: Cluster<'a>,
    interrupt: &'a AtomicBool,
    watcher: Option<&'a mut (dyn FnMut(&Progress) + 'w)>,
    stage: Stage,
    round: u64,
    /// When the round of status began that first found the cluster quiet.
    quiet_at: Option<Duration>,
    shown: Instant,
    asked: Instant,
}

impl<'a, 'w> Driver<'a, 'w> {
    pub(super) fn new(
        plan: &'a Plan,
        cluster: Cluster<'a>,
        interrupt: &'a AtomicBool,
        watcher: Option<&'a mut (dyn FnMut(&Progress) + 'w)>,
    ) -> Self {
        let now = Instant::now();
        Self {
            plan,
            cluster,
            interrupt,
            watcher,
            stage: Stage::Starting,
            round: 0,
            quiet_at: None,
            shown: now,
            asked: now,
        }
    }

    pub(super) fn run(mut self) -> Record {
        let ran =
            self.launch().and_then(|()| self.wire()).and_then(|()| self.drive()).and_then(|()| self.drain());
        let mut record = Record::new(Ending::Broken);
        match ran {
            Ok(ending) => record.ending = ending,
            Err(Halt::Interrupted) => record.ending = Ending::Interrupted,
            Err(Halt::Broken(_)) if self.interrupt.load(Ordering::Relaxed) => {
                record.ending = Ending::Interrupted
            }
            Err(Halt::Broken(trouble)) => record.troubles.push(trouble),
        }
        self.stop(&mut record);
        self.enter(Stage::Judging);
        record
    }

    fn launch(&mut self) -> Result<(), Halt> {
        self.enter(Stage::Starting);
        self.cluster.launch_all()?;
        self.await_all("listen", START_PATIENCE, |member| member.listening.is_some())
    }

    fn wire(&mut self) -> Result<(), Halt> {
        self.cluster.wire()?;
        let patience = START_PATIENCE
            + self.plan.transport().idle_timeout * 4
            + self.plan.config.cluster.ready_timeout.map_or(Duration::ZERO, |time| time.0);
        self.await_all("connect to its peers", patience, |member| member.connected)
    }

    /// The shim and the nodes keep the rest of the timeline themselves.
    fn drive(&mut self) -> Result<(), Halt> {
        let mut timeline = Vec::new();
        for fault in &self.plan.faults {
            match fault.effect {
                Effect::Pause { node } => {
                    timeline.extend([(fault.at, Action::Pause, node), (fault.until, Action::Resume, node)])
                }
                Effect::Kill { node, restart } => {
                    timeline.push((fault.at, Action::Kill, node));
                    timeline.extend(restart.then_some((fault.until, Action::Restart, node)));
                }
                _ => {}
            }
        }
        timeline.sort_unstable();
        self.cluster.begin()?;
        self.enter(Stage::Loading);
        for (at, action, node) in timeline {
            self.wait_until(at, |_| false)?;
            match action {
                Action::Pause | Action::Resume => self.cluster.set_paused(node, action == Action::Pause)?,
                Action::Kill => self.cluster.kill(node)?,
                Action::Restart => self.cluster.launch(node)?,
            }
        }
        self.wait_until(self.plan.duration(), |_| false).map(drop)
    }

    /// A user's program falls quiet once for each phase of its final requests.
    fn drain(&mut self) -> Result<Ending, Halt> {
        self.enter(Stage::Draining);
        let limit = self.cluster.now() + self.plan.drain;
        let phases = self.plan.workload.asking.as_ref().map(|(asking, _)| asking.final_phases());
        if !self.wait_until(limit, |members| all_living(members, |member| member.serving))? {
            return Ok(Ending::TimedOut);
        }
        for phase in 0..phases.unwrap_or(1) {
            if phases.is_some() {
                self.cluster.begin_final_requests(phase)?;
            }
            let Some(quiet_at) = self.await_quiet(limit)? else { return Ok(Ending::TimedOut) };
            self.quiet_at.get_or_insert(quiet_at);
        }
        Ok(Ending::Drained)
    }

    /// The cluster is quiet once two rounds in a row find the same thing: no node busy, and every message in.
    /// Gives the time at which the second began, if that was before the limit.
    fn await_quiet(&mut self, limit: Duration) -> Result<Option<Duration>, Halt> {
        let mut before = None;
        let mut rest = Duration::from_millis(1);
        loop {
            self.round += 1;
            let round = self.round;
            let asked_at = self.cluster.now();
            self.cluster.ask_status(round)?;
            if !self.wait_until(limit, |members| all_living(members, |member| member.round == round))? {
                break;
            }
            let now = quiet_statuses(&self.cluster.members);
            if now.is_some() && now == before {
                return Ok(Some(asked_at));
            } else if now.is_none() {
                self.wait_until(limit.min(self.cluster.now() + rest), |_| false)?;
                rest = TICK.min(rest * 2);
            }
            before = now;
            if self.cluster.now() >= limit {
                break;
            }
        }
        Ok(None)
    }

    fn stop(&mut self, record: &mut Record) {
        record.ended_ns = self.cluster.epoch_ns.map(|_| self.cluster.now().as_nanos() as u64);
        record.quiet_ns = self.quiet_at.map(|at| at.as_nanos() as u64);
        let began = Instant::now();
        let in_order = matches!(record.ending, Ending::Drained | Ending::TimedOut);
        let is_calm = || in_order && !self.interrupt.load(Ordering::Relaxed);
        self.cluster.ask_to_stop();
        let mut troubles = Vec::new();
        while let Some(node) = self.cluster.members.iter().position(Member::is_running) {
            if began.elapsed() > if is_calm() { STOP_PATIENCE } else { HURRIED_STOP_PATIENCE } {
                troubles.push(
                    self.cluster
                        .with_log(node as u16, format!("n{node} did not stop when asked, and was killed")),
                );
                break;
            }
            troubles.extend(self.cluster.listen(TICK).err());
        }
        troubles.extend(self.cluster.backend.finish(record).err().map(|error| error.to_string()));
        record.audit = self.cluster.messages.as_ref().and_then(MessageShim::finish).or(record.audit.take());
        // Whatever broke one node has often broken the others, and the first says it all.
        if record.troubles.is_empty() {
            record.troubles.extend(troubles.into_iter().next());
        }
        record.warnings.append(&mut self.cluster.warnings);
        record.killed = self.cluster.members.iter().map(|member| member.killed).collect();
        record.connections = self.cluster.members.iter().map(|member| member.connections.clone()).collect();
    }

    fn await_all(
        &mut self,
        what: &str,
        patience: Duration,
        is_ready: fn(&Member) -> bool,
    ) -> Result<(), Halt> {
        let began = Instant::now();
        while let Some(node) = self.cluster.members.iter().position(|member| !is_ready(member)) {
            if began.elapsed() > patience {
                let trouble = format!("n{node} did not {what} within {} s", patience.as_secs());
                return Err(self.cluster.with_log(node as u16, trouble).into());
            }
            self.step(TICK)?;
        }
        Ok(())
    }

    /// Says whether the condition came true before this true time.
    fn wait_until(&mut self, limit: Duration, condition: impl Fn(&[Member]) -> bool) -> Result<bool, Halt> {
        while !condition(&self.cluster.members) {
            let Some(left) = limit.checked_sub(self.cluster.now()) else { return Ok(false) };
            self.step(left.min(TICK))?;
        }
        Ok(true)
    }

    fn step(&mut self, patience: Duration) -> Result<(), Halt> {
        if self.interrupt.load(Ordering::Relaxed) {
            return Err(Halt::Interrupted);
        }
        if self.watcher.is_some() && self.stage == Stage::Loading && self.asked.elapsed() >= ASK_EVERY {
            self.asked = Instant::now();
            self.cluster.ask_status(self.round)?;
        }
        if self.shown.elapsed() >= TICK {
            self.enter(self.stage);
        }
        Ok(self.cluster.listen(patience)?)
    }

    fn enter(&mut self, stage: Stage) {
        self.stage = stage;
        self.shown = Instant::now();
        let Some(watcher) = &mut self.watcher else { return };
        let elapsed = self.cluster.now();
        let in_force = self
            .plan
            .faults
            .iter()
            .filter(|fault| stage == Stage::Loading && (fault.at..fault.until).contains(&elapsed));
        let completed =
            self.cluster.members.iter().map(|member| member.status.completed).fold(0, u64::saturating_add);
        watcher(&Progress { stage, elapsed, completed, faults: in_force.map(ToString::to_string).collect() });
    }
}

fn all_living(members: &[Member], test: impl Fn(&Member) -> bool) -> bool {
    members.iter().all(|member| member.killed || test(member))
}

/// The living nodes' statuses, if none is busy, each has all that the others sent it, and every final request has
/// been served somewhere.
fn quiet_statuses(members: &[Member]) -> Option<Vec<Status>> {
    let living = || {
        members
            .iter()
            .enumerate()
            .filter(|(_, member)| !member.killed && !member.status.is_down)
            .map(|(node, member)| (node, &member.status))
    };
    let is_quiet = living().all(|(from, sender)| {
        !sender.busy
            && living().all(|(to, receiver)| {
                sender.sent.get(to) == receiver.received.get(from)
                    && sender.owed.iter().all(|message| receiver.seen.binary_search(message).is_ok())
            })
    });
    let is_served =
        |position: &usize| living().any(|(_, status)| status.unserved.binary_search(position).is_err());
    let has_served_all = living().next().is_none_or(|(_, first)| first.unserved.iter().all(is_served));
    (is_quiet && has_served_all).then(|| living().map(|(_, status)| status.clone()).collect())
}

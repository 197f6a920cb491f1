//! Keeps an emulator to its timeline, and applies the changes that come on the control socket.

use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, ppoll};
use tickline_netem::Conditions;
use tickline_timing::monotonic_ns;

use crate::control::{Change, ControlSocket, Reply};
use crate::emulator::{Emulator, Statistics};
use crate::error::Error;
use crate::schedule::Schedule;
use crate::timeline::Timeline;

/// A running emulator. Call [`turn`](Self::turn) in a loop, and at last [`stop`](Self::stop).
pub struct Session {
    control: Option<ControlSocket>,
    state: SessionState,
}

struct SessionState {
    emulator: Box<dyn Emulator>,
    schedule: Schedule,
    epoch_ns: u64,
}

impl Session {
    /// Starts the timeline now. With a `control` path, `tickline set` can reach the session there.
    pub fn start(
        emulator: Box<dyn Emulator>,
        timeline: Timeline,
        control: Option<&Path>,
    ) -> Result<Self, Error> {
        emulator.check(&timeline)?;
        let control = control.map(ControlSocket::bind).transpose()?;
        let schedule = Schedule::new(timeline);
        emulator.set_phases(schedule.phases());
        let epoch_ns = monotonic_ns();
        emulator.begin(epoch_ns);
        Ok(Self { control, state: SessionState { emulator, schedule, epoch_ns } })
    }

    /// Does what is due. It waits at most `timeout` for that, and less if a signal comes or `other` can be read.
    pub fn turn(&mut self, timeout: Duration, other: Option<BorrowedFd>) -> Result<(), Error> {
        let state = &mut self.state;
        let until_reset = state.schedule.next_reset_ns().map(|at_ns| at_ns.saturating_sub(state.now_ns()));
        let timeout = until_reset.map_or(timeout, |ns| timeout.min(Duration::from_nanos(ns)));
        let sources = self.control.as_ref().map(AsFd::as_fd).into_iter().chain(other);
        let mut sources: Vec<_> = sources.map(|source| PollFd::new(source, PollFlags::POLLIN)).collect();
        // Whatever ended the wait, the steps below find out for themselves what is due.
        let _ = ppoll(&mut sources, Some(timeout.into()), None);
        while let Some(port) = state.schedule.poll_reset(state.now_ns()) {
            state.emulator.reset(port)?;
        }
        if let Some(control) = &self.control {
            control.serve(|change| state.apply(change));
        }
        Ok(())
    }

    /// Whether the emulator can no longer work. [`stop`](Self::stop) then says why.
    pub fn has_failed(&self) -> bool {
        self.state.emulator.has_failed()
    }

    /// How long it is until the timeline next changes anything.
    pub(crate) fn next_change(&self) -> Option<Duration> {
        let now_ns = self.state.now_ns();
        self.state
            .schedule
            .next_change_ns(now_ns)
            .map(|at_ns| Duration::from_nanos(at_ns.saturating_sub(now_ns)))
    }

    pub(crate) fn is_sending(&self) -> bool {
        self.state.emulator.is_sending()
    }

    /// The conditions that are in force on the way out, and on the way back.
    pub(crate) fn conditions(&self) -> [&Conditions; 2] {
        self.state.schedule.conditions(self.state.now_ns())
    }

    /// Stops the emulator, and removes the control socket.
    pub fn stop(self) -> Result<Statistics, Error> {
        self.state.emulator.stop()
    }
}

impl SessionState {
    fn now_ns(&self) -> u64 {
        monotonic_ns().saturating_sub(self.epoch_ns)
    }

    fn apply(&mut self, change: Change) -> Reply {
        let mut remarks = Vec::new();
        match change {
            Change::Network(source) => {
                let mut timeline = source.read()?;
                self.emulator.check(&timeline)?;
                remarks = std::mem::take(&mut timeline.remarks);
                remarks.extend(self.emulator.warning(&timeline).map(String::from));
                self.schedule.play(timeline, self.now_ns());
            }
            Change::Cut => self.schedule.cut(self.now_ns()),
            Change::Heal => self.schedule.heal(self.now_ns()),
            Change::Reset => {
                if self.emulator.reset(None)? == 0 {
                    remarks.push("there was no connection to reset".into());
                }
                return Ok(remarks);
            }
        }
        self.emulator.set_phases(self.schedule.phases());
        if self.emulator.has_failed() {
            return Err(Error::Host("the shim has stopped".into()));
        }
        Ok(remarks)
    }
}

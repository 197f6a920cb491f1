//! The thread that moves real datagrams through the link model.
//!
//! It sleeps in `epoll` on a `timerfd`. An async runtime's timers are a millisecond wide, which is more
//! than many of the delays that people ask for.

use std::io::{self, IoSlice};
use std::sync::mpsc;
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::eventfd::EventFd;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

use super::clock::monotonic_ns;
use super::delay_queue::{DelayQueue, HeldPacket};
use super::front_end::FrontEnd;
use super::port::{MAX_SEGMENTS, Port};
use super::spin::SpinBudget;
use crate::capture::Capture;
use crate::{Audit, Link};

const TIMER_ID: u64 = u64::MAX;
pub(super) const WAKEUP_ID: u64 = u64::MAX - 1;
/// Reads from one socket, and sends, before the other work gets a turn.
const CALLS_PER_TURN: usize = 32;
/// The kernel's limit on the size of one segmented send.
const MAX_SEND_BYTES: usize = 65_000;

pub(super) type Command<F> = Box<dyn FnOnce(&mut Relay<F>) + Send>;

pub(super) struct Relay<F> {
    pub(super) front_end: F,
    pub(super) queue: DelayQueue,
    pub(super) capture: Option<Capture>,
    pub(super) epoll: Epoll,
    timer: TimerFd,
    armed_ns: Option<u64>,
    spin: SpinBudget,
    buffer: Vec<u8>,
    control: Vec<u8>,
    batch: Vec<HeldPacket>,
}

impl<F: FrontEnd> Relay<F> {
    /// The front's ports are numbered from zero.
    pub(super) fn new(mut front_end: F, links: Vec<Link>) -> io::Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        let timer =
            TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC | TimerFlags::TFD_NONBLOCK)?;
        // Edge-triggered, so that an expiry need not be read.
        epoll.add(&timer, EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, TIMER_ID))?;
        let mut id = 0;
        while let Some(port) = front_end.port(id) {
            port.watch(&epoll, id)?;
            id += 1;
        }
        let queue = DelayQueue::new(links)?;
        let buffer = vec![0; 1 << 16];
        let control = vec![0; 256];
        Ok(Self {
            front_end,
            queue,
            capture: None,
            epoll,
            timer,
            armed_ns: None,
            spin: SpinBudget::default(),
            buffer,
            control,
            batch: Vec::new(),
        })
    }

    pub(super) fn run(
        mut self,
        inbox: &mpsc::Receiver<Option<Command<F>>>,
        wakeup: &EventFd,
    ) -> io::Result<Audit> {
        let mut events = [EpollEvent::empty(); 128];
        loop {
            self.release();
            let timeout = self.arm()?;
            let ready = match self.epoll.wait(&mut events, timeout) {
                Err(Errno::EINTR) => 0,
                other => other?,
            };
            for event in &events[..ready] {
                match event.data() {
                    TIMER_ID => self.armed_ns = None,
                    WAKEUP_ID => {
                        wakeup.read()?;
                        for command in inbox.try_iter() {
                            let Some(command) = command else { return Ok(self.finish()) };
                            command(&mut self);
                        }
                    }
                    socket => {
                        self.receive(socket)?;
                        self.release();
                    }
                }
            }
        }
    }

    /// Sets the timer for the next thing to do, and says how long `epoll` may sleep.
    fn arm(&mut self) -> io::Result<EpollTimeout> {
        let now_ns = monotonic_ns();
        let housekeeping_ns = self.front_end.housekeep(now_ns, &mut self.queue.audit);
        let wake_ns = self.spin.wake_ns(now_ns, self.queue.next_release_ns());
        let Some(next_ns) = wake_ns.into_iter().chain(housekeeping_ns).min() else {
            return Ok(EpollTimeout::NONE);
        };
        if next_ns <= now_ns {
            return Ok(EpollTimeout::ZERO);
        }
        if self.armed_ns.replace(next_ns) != Some(next_ns) {
            let expiry = Expiration::OneShot(Duration::from_nanos(next_ns).into());
            self.timer.set(expiry, TimerSetTimeFlags::TFD_TIMER_ABSTIME)?;
        }
        Ok(EpollTimeout::NONE)
    }

    fn receive(&mut self, id: u64) -> io::Result<()> {
        for _ in 0..CALLS_PER_TURN {
            let Some(port) = self.front_end.port(id) else { break };
            let Some(batch) = port.receive(&mut self.buffer, &mut self.control)? else { break };
            if self.queue.epoch_ns.is_some() {
                self.queue.audit.socket_overflow += u64::from(batch.overflowed);
            }
            let Some(route) = self.front_end.route(id, batch.peer, &self.epoll, &mut self.queue.audit) else {
                let packet = &self.buffer[..batch.bytes];
                for route in self.front_end.route_to_many(id, packet, &mut self.queue.audit) {
                    self.queue.admit(route, batch.arrived_ns, batch.ecn, packet);
                }
                continue;
            };
            let datagrams = self.buffer[..batch.bytes].chunks(batch.segment_bytes.max(1));
            let datagrams = datagrams.chain((batch.bytes == 0).then_some(&[][..]));
            let until_ns = datagrams
                .map(|datagram| self.queue.admit(route, batch.arrived_ns, batch.ecn, datagram))
                .max();
            self.front_end.note_in_use(id, route, until_ns.unwrap_or(batch.arrived_ns));
        }
        Ok(())
    }

    /// Sends what is due. Packets in a row that can share a system call do.
    fn release(&mut self) {
        for _ in 0..CALLS_PER_TURN {
            let now_ns = monotonic_ns();
            let Some(first) = self.queue.take_due(now_ns, |_| true) else { return };
            let route = first.route;
            let ecn = first.ecn;
            let segment_bytes = first.payload.len();
            let mut batch = std::mem::take(&mut self.batch);
            batch.push(first);
            while batch.len() < F::Port::MAX_SEGMENTS.min(MAX_SEND_BYTES / segment_bytes.max(1))
                && batch.last().is_some_and(|last| last.payload.len() == segment_bytes)
                && let Some(next) = self.queue.take_due(now_ns, |next| {
                    (next.route, next.ecn) == (route, ecn)
                        && (1..=segment_bytes).contains(&next.payload.len())
                })
            {
                batch.push(next);
            }
            // Some kernels and network cards refuse a segmented send.
            let sent_together = batch.len() > 1 && self.send(&batch);
            for held in batch.drain(..) {
                let sent = sent_together || self.send(std::slice::from_ref(&held));
                self.queue.record_send(held, sent.then_some(now_ns));
            }
            self.batch = batch;
        }
    }

    fn send(&mut self, batch: &[HeldPacket]) -> bool {
        let Some(&HeldPacket { route, ecn, .. }) = batch.first() else { return true };
        let mut slices = [IoSlice::new(&[]); MAX_SEGMENTS];
        slices.iter_mut().zip(batch).for_each(|(slice, held)| *slice = IoSlice::new(&held.payload));
        let sent = self
            .front_end
            .port(route.out_port)
            .is_some_and(|port| port.send(&slices[..batch.len()], route.to, ecn));
        let carries_ip = self.queue.carries_ip;
        if let Some(capture) = self.capture.as_mut().filter(|_| sent)
            && let Some(origin) = self.front_end.origin(route)
            && let Err(error) = batch.iter().try_for_each(|held| {
                if carries_ip {
                    capture.write_packet(&[&held.payload])
                } else {
                    capture.write_datagram(origin, route.to, ecn, &held.payload)
                }
            })
        {
            self.queue.audit.capture_error = Some(error.to_string());
            self.capture = None;
        }
        sent
    }

    fn finish(mut self) -> Audit {
        if let Some(Err(error)) = self.capture.take().map(Capture::finish) {
            self.queue.audit.capture_error = Some(error.to_string());
        }
        self.front_end.finish(&mut self.queue.audit);
        self.queue.finish()
    }
}

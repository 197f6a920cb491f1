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
use super::front_end::{FrontEnd, Route};
use super::port::{MAX_SEGMENTS, Port, ReadBatch};
use super::spin::SpinBudget;
use super::stalls::StallWatch;
use crate::capture::Capture;
use crate::{Audit, Link};

/// The `epoll` id of the timer. Ports have ids that count up from zero.
const TIMER_ID: u64 = u64::MAX;
/// The `epoll` id of the `eventfd` that announces a command.
pub(super) const WAKEUP_ID: u64 = u64::MAX - 1;
/// The maximum number of reads from one port, or of sends, before other work gets a turn.
const CALLS_PER_TURN: usize = 32;
/// The kernel's limit on the size of one segmented send.
const MAX_SEND_BYTES: usize = 65_000;

/// What another thread asks of a relay.
pub(super) enum Command<F> {
    Change(Change<F>),
    Stop,
}

type Change<F> = Box<dyn FnOnce(&mut Relay<F>) + Send>;

/// The state of a relay's thread.
pub(super) struct Relay<F> {
    pub(super) front_end: F,
    pub(super) queue: DelayQueue,
    pub(super) capture: Option<Capture>,
    pub(super) epoll: Epoll,
    timer: TimerFd,
    /// The time for which the timer is set, if it is set.
    armed_ns: Option<u64>,
    spin: SpinBudget,
    stalls: StallWatch,
    buffer: Vec<u8>,
    /// The buffer for the control messages that come with a datagram.
    control: Vec<u8>,
    /// The packets of one send. The vector is kept between sends to reuse its memory.
    batch: Vec<HeldPacket>,
}

impl<F: FrontEnd> Relay<F> {
    /// Makes a relay that watches the front end's ports, whose ids must count up from zero.
    pub(super) fn new(mut front_end: F, links: Vec<Link>) -> io::Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        let timer =
            TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC | TimerFlags::TFD_NONBLOCK)?;
        // The timer is edge-triggered, so that an expiry need not be read.
        epoll.add(&timer, EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, TIMER_ID))?;
        let mut id = 0;
        while let Some(port) = front_end.port(id) {
            port.watch(&epoll, id)?;
            id += 1;
        }
        Ok(Self {
            front_end,
            queue: DelayQueue::new(links)?,
            capture: None,
            epoll,
            timer,
            armed_ns: None,
            spin: SpinBudget::default(),
            stalls: StallWatch::default(),
            buffer: vec![0; 1 << 16],
            control: vec![0; 256],
            batch: Vec::new(),
        })
    }

    /// Relays packets until a `Stop` command comes, and returns the audit.
    pub(super) fn run(mut self, inbox: &mpsc::Receiver<Command<F>>, wakeup: &EventFd) -> io::Result<Audit> {
        let mut events = [EpollEvent::empty(); 128];
        loop {
            self.release();
            let timeout = self.arm()?;
            let ready = match self.epoll.wait(&mut events, timeout) {
                Err(Errno::EINTR) => 0,
                result => result?,
            };
            for event in &events[..ready] {
                match event.data() {
                    TIMER_ID => self.armed_ns = None,
                    WAKEUP_ID => {
                        wakeup.read()?;
                        for command in inbox.try_iter() {
                            match command {
                                Command::Change(change) => change(&mut self),
                                Command::Stop => return Ok(self.finish()),
                            }
                        }
                    }
                    port_id => {
                        self.receive(port_id)?;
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
        for (route, packet) in self.front_end.take_injected() {
            self.queue.inject(route, now_ns, &packet);
        }
        let wake_ns = self.spin.wake_ns(now_ns, self.queue.next_release_ns());
        let check_ns = self.watch_for_stalls(now_ns);
        let Some(next_ns) = [wake_ns, housekeeping_ns, check_ns].into_iter().flatten().min() else {
            return Ok(EpollTimeout::NONE);
        };
        if next_ns <= now_ns {
            return Ok(EpollTimeout::ZERO);
        }
        if self.armed_ns != Some(next_ns) {
            self.armed_ns = Some(next_ns);
            let expiry = Expiration::OneShot(Duration::from_nanos(next_ns).into());
            self.timer.set(expiry, TimerSetTimeFlags::TFD_TIMER_ABSTIME)?;
        }
        Ok(EpollTimeout::NONE)
    }

    /// Returns the time of the next check, if the relay needs any.
    fn watch_for_stalls(&mut self, now_ns: u64) -> Option<u64> {
        if F::Port::HAS_TIMESTAMPS {
            return None;
        }
        Some(self.stalls.turn(now_ns, self.queue.epoch_ns?, &mut self.queue.audit.stalls_ns))
    }

    fn receive(&mut self, id: u64) -> io::Result<()> {
        for _ in 0..CALLS_PER_TURN {
            let Some(port) = self.front_end.port(id) else { break };
            let Some(batch) = port.receive(&mut self.buffer, &mut self.control)? else { break };
            if self.queue.epoch_ns.is_some() {
                self.queue.audit.socket_overflow += u64::from(batch.overflowed);
            }
            self.admit(id, &batch);
        }
        Ok(())
    }

    /// Routes the packets that were just read into the buffer, and hands them to the delay queue.
    fn admit(&mut self, in_port: u64, batch: &ReadBatch) {
        let received = &self.buffer[..batch.bytes];
        if self.front_end.intercept(received) {
            return;
        }
        let Some(route) = self.front_end.route(in_port, batch.peer, &self.epoll, &mut self.queue.audit)
        else {
            for route in self.front_end.route_to_many(in_port, received, &mut self.queue.audit) {
                self.queue.admit(route, batch.arrived_ns, batch.ecn, received);
            }
            return;
        };
        let mut until_ns = batch.arrived_ns;
        // An empty datagram is a packet too, though `chunks` yields nothing for it.
        if received.is_empty() {
            until_ns = self.queue.admit(route, batch.arrived_ns, batch.ecn, received);
        }
        for datagram in received.chunks(batch.segment_bytes.max(1)) {
            let release_ns = self.queue.admit(route, batch.arrived_ns, batch.ecn, datagram);
            until_ns = until_ns.max(release_ns);
        }
        self.front_end.note_in_use(in_port, route, until_ns);
    }

    /// Sends the packets that are due. Consecutive packets share a system call where they can.
    fn release(&mut self) {
        for _ in 0..CALLS_PER_TURN {
            let now_ns = monotonic_ns();
            let Some(first) = self.queue.take_due(now_ns, |_| true) else { return };
            let mut batch = std::mem::take(&mut self.batch);
            self.fill_batch(&mut batch, first, now_ns);
            // Some kernels and network cards refuse a segmented send, so each packet is then sent alone.
            let sent_together = batch.len() > 1 && self.send(&batch);
            for held in batch.drain(..) {
                let is_sent = sent_together || self.send(std::slice::from_ref(&held));
                let sent_ns = if is_sent { Some(now_ns) } else { None };
                self.queue.record_send(held, sent_ns);
            }
            self.batch = batch;
        }
    }

    /// Puts `first` in the empty `batch`, followed by the due packets that can share its segmented send.
    fn fill_batch(&mut self, batch: &mut Vec<HeldPacket>, first: HeldPacket, now_ns: u64) {
        let HeldPacket { route, ecn, .. } = first;
        let segment_bytes = first.payload.len();
        let max_packets = F::Port::MAX_SEGMENTS.min(MAX_SEND_BYTES / segment_bytes.max(1));
        let fits = |next: &HeldPacket| {
            next.route == route && next.ecn == ecn && (1..=segment_bytes).contains(&next.payload.len())
        };
        batch.push(first);
        while batch.len() < max_packets
            && let Some(next) = self.queue.take_due(now_ns, fits)
        {
            // Only the last segment may be shorter than the first.
            let is_last = next.payload.len() < segment_bytes;
            batch.push(next);
            if is_last {
                break;
            }
        }
    }

    /// Sends packets that have one route and one ECN value in a single call. Returns whether that worked.
    fn send(&mut self, batch: &[HeldPacket]) -> bool {
        let Some(&HeldPacket { route, ecn, .. }) = batch.first() else { return true };
        let mut slices = [IoSlice::new(&[]); MAX_SEGMENTS];
        for (slice, held) in slices.iter_mut().zip(batch) {
            *slice = IoSlice::new(&held.payload);
        }
        let Some(port) = self.front_end.port(route.out_port) else { return false };
        if !port.send(&slices[..batch.len()], route.to, ecn) {
            return false;
        }
        if let Err(error) = self.write_capture(route, batch) {
            self.queue.audit.capture_error = Some(error.to_string());
            self.capture = None;
        }
        true
    }

    fn write_capture(&mut self, route: Route, batch: &[HeldPacket]) -> io::Result<()> {
        let Some(capture) = &mut self.capture else { return Ok(()) };
        let Some(origin) = self.front_end.origin(route) else { return Ok(()) };
        for held in batch {
            if self.queue.carries_ip {
                capture.write_packet(&[&held.payload])?;
            } else {
                capture.write_datagram(origin, route.to, held.ecn, &held.payload)?;
            }
        }
        Ok(())
    }

    fn finish(mut self) -> Audit {
        self.watch_for_stalls(monotonic_ns());
        if let Some(Err(error)) = self.capture.take().map(Capture::finish) {
            self.queue.audit.capture_error = Some(error.to_string());
        }
        self.front_end.finish(&mut self.queue.audit);
        self.queue.finish()
    }
}

//! The orchestrator's end of the channel to one keeper.

use std::net::SocketAddr;
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{io, thread};

use tickline_netem::Audit;
use tickline_timing::monotonic_ns;

use super::events::{self, OutputSink, SharedKeeperStatus};
use super::files::FileCopies;
use super::node_streams::{RemoteStdin, RemoteStdout};
use super::requests::RequestSender;
use crate::agent::protocol::{IDLE_TIMEOUT, KeeperReply, KeeperRequest, ShimSetup};
use crate::channel::Channel;
use crate::group::Exit;

/// How long a keeper has to answer its greeting. It may have to wait for a network to form, and sends no heartbeat
/// meanwhile.
const GREETING_TIMEOUT: Duration = Duration::from_secs(60);
/// While a reply is awaited, the keeper is checked this often for a failure.
const REPLY_POLL_INTERVAL: Duration = Duration::from_millis(100);
/// The number of heartbeats in the first measurement of a machine's clock, which is enough for two windows.
const OFFSET_EXCHANGES: usize = 40;

/// A connection to one keeper. Dropping it makes the keeper exit.
pub(super) struct KeeperConnection {
    /// Names what is lost if the connection fails, such as "the container of n1".
    name: String,
    requests: RequestSender,
    replies: mpsc::Receiver<Result<KeeperReply, String>>,
    status: SharedKeeperStatus,
    opened_at: Instant,
    is_greeted: bool,
    /// How many times the keeper's node has been launched.
    incarnation: u32,
}

impl KeeperConnection {
    /// Starts the threads that read the keeper's events and request its heartbeats.
    pub(super) fn open(
        name: String,
        channel: Channel,
        copies: FileCopies,
        heartbeat_interval: Duration,
    ) -> io::Result<Self> {
        let requests = RequestSender::new(channel.writer);
        let status = SharedKeeperStatus::default();
        let (reply_sender, replies) = mpsc::channel();
        events::spawn_reader(channel.reader, status.clone(), reply_sender, copies)?;
        let heartbeats = requests.downgrade();
        thread::Builder::new().name("keeper time".into()).spawn(move || {
            while heartbeats.send(&heartbeat_request()).is_ok() {
                thread::sleep(heartbeat_interval);
            }
        })?;
        Ok(Self {
            name,
            requests,
            replies,
            status,
            opened_at: Instant::now(),
            is_greeted: false,
            incarnation: 0,
        })
    }

    /// Fails if the keeper has gone or has timed out. After one failure, every later call fails too.
    pub(super) fn check(&self) -> io::Result<()> {
        let mut status = self.status.lock();
        let has_timed_out = match status.last_event_at {
            Some(last_event_at) if self.is_greeted => last_event_at.elapsed() > IDLE_TIMEOUT,
            Some(_) | None => self.opened_at.elapsed() > GREETING_TIMEOUT,
        };
        if has_timed_out && status.failure.is_none() {
            status.failure = Some("it stopped answering".into());
        }
        match &status.failure {
            Some(why) => Err(io::Error::other(format!("{} was lost: {why}", self.name))),
            None => Ok(()),
        }
    }

    /// Sends a request, and waits for its reply.
    fn call(&self, request: &KeeperRequest) -> io::Result<KeeperReply> {
        self.check()?;
        // If the write fails, the thread that reads events will find out why.
        let _ = self.requests.send(request);
        loop {
            match self.replies.recv_timeout(REPLY_POLL_INTERVAL) {
                Ok(reply) => return reply.map_err(io::Error::other),
                Err(_) => self.check()?,
            }
        }
    }

    /// Sends a request whose reply carries no value, and waits until the keeper has carried it out.
    pub(super) fn execute(&self, request: &KeeperRequest) -> io::Result<()> {
        self.call(request)?;
        Ok(())
    }

    /// Gives the keeper its container's name or address, and returns the address of its echo server.
    pub(super) fn greet(&mut self, host: String) -> io::Result<SocketAddr> {
        let reply = self.call(&KeeperRequest::Greet { host })?;
        let KeeperReply::EchoAddress(address) = reply else { return Err(wrong_reply()) };
        self.is_greeted = true;
        Ok(address)
    }

    /// Measures the round trip from this keeper to another keeper's echo server.
    pub(super) fn measure_round_trip_ns(&self, echo_address: SocketAddr) -> io::Result<u64> {
        let reply = self.call(&KeeperRequest::MeasureRoundTrip(echo_address))?;
        let KeeperReply::RoundTripNs(round_trip_ns) = reply else { return Err(wrong_reply()) };
        Ok(round_trip_ns)
    }

    /// Starts the keeper's shim, and returns the shim's stand-in address for each node, if it has such
    /// addresses.
    pub(super) fn start_shim(&self, setup: ShimSetup) -> io::Result<Vec<SocketAddr>> {
        let reply = self.call(&KeeperRequest::StartShim(setup))?;
        let KeeperReply::StandIns(stand_ins) = reply else { return Err(wrong_reply()) };
        Ok(stand_ins)
    }

    pub(super) fn stop_shim(&self) -> io::Result<Audit> {
        let reply = self.call(&KeeperRequest::StopShim)?;
        let KeeperReply::Audit(audit) = reply else { return Err(wrong_reply()) };
        Ok(*audit)
    }

    pub(super) fn shim_has_failed(&self) -> bool {
        self.status.lock().shim_has_failed
    }

    /// Starts a new incarnation of the keeper's node, and returns the node's standard input and output.
    pub(super) fn launch_node(&mut self, command: Vec<String>) -> io::Result<Channel> {
        self.incarnation += 1;
        let incarnation = self.incarnation;
        let (sender, receiver) = mpsc::channel();
        self.status.lock().output = Some(OutputSink { incarnation, chunks: sender });
        self.execute(&KeeperRequest::Launch { incarnation, command })?;
        let stdin = RemoteStdin { requests: self.requests.downgrade(), incarnation };
        Ok(Channel { writer: Box::new(stdin), reader: Box::new(RemoteStdout::new(receiver)) })
    }

    /// Whether the latest heartbeat said that the node's current incarnation had exited.
    pub(super) fn node_has_exited(&self) -> bool {
        self.status.lock().exited_incarnation == Some(self.incarnation)
    }

    /// Kills whatever is left of the keeper's node, and returns how it ended.
    pub(super) fn reap_node(&self) -> io::Result<Exit> {
        let reply = self.call(&KeeperRequest::Reap)?;
        let KeeperReply::Exit(exit) = reply else { return Err(wrong_reply()) };
        Ok(exit)
    }

    /// Exchanges enough heartbeats to estimate the offset of the keeper's clock.
    pub(super) fn measure_offset(&self) -> io::Result<()> {
        for _ in 0..OFFSET_EXCHANGES {
            let _ = self.requests.send(&heartbeat_request());
            // The keeper handles requests in order, so the heartbeat has arrived once the ping is answered.
            self.execute(&KeeperRequest::Ping)?;
        }
        Ok(())
    }

    /// Returns the latest estimate of the clock's offset. Earlier measurements no longer count towards its
    /// error.
    pub(super) fn adopt_offset_ns(&self) -> Option<i64> {
        let mut status = self.status.lock();
        status.clock_offset.forget_earlier_windows();
        status.clock_offset.estimate_ns()
    }

    /// The maximum error that the adopted offset, `offset_ns`, has had so far.
    pub(super) fn offset_error_ns(&self, offset_ns: i64) -> u64 {
        self.status.lock().clock_offset.error_ns(offset_ns)
    }
}

fn heartbeat_request() -> KeeperRequest {
    KeeperRequest::Heartbeat { requested_ns: monotonic_ns() }
}

fn wrong_reply() -> io::Error {
    io::Error::other("a keeper gave the wrong kind of answer")
}

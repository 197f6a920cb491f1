//! The event loop of a built-in node. It joins a [`Member`] to the transport and the control channel.

use std::pin::Pin;

use tickline_history::TrueTime;
use tickline_proto::workload::{Workload, WorkloadRunner};
use tickline_timing::monotonic_ns;
use tokio::sync::mpsc;

use crate::control::{Command, PROTOCOL, Report, Setup};
use crate::error::Error;
use crate::kernel_timer::KernelTimer;
use crate::member::{Input, Member, Output};
use crate::session::Sessions;
use crate::stdio::{CommandQueue, log, report};
use crate::transport::{Endpoint, Transport};

/// At most this many inputs are handled before a turn, which answers them all together.
const MAX_INPUTS_PER_TURN: usize = 256;

/// A running node. The box hides the type of its workload.
pub(crate) type NodeFuture = Pin<Box<dyn Future<Output = Result<(), Error>>>>;

/// A built-in node that has been given its `Setup`, and is ready to run a workload.
pub(crate) struct BuiltInNode {
    pub(crate) setup: Box<Setup>,
    pub(crate) commands: CommandQueue,
}

impl WorkloadRunner for BuiltInNode {
    type Output = NodeFuture;

    fn run<W: Workload>(self, workload: W) -> Self::Output {
        Box::pin(self.run_until_stopped(workload))
    }
}

impl BuiltInNode {
    async fn run_until_stopped<W: Workload>(self, workload: W) -> Result<(), Error> {
        let Self { setup, mut commands } = self;
        let me = setup.member.me;
        let ordered = setup.member.ordered;
        let is_restart = setup.storage.resume;
        let sessions: Sessions = (0..setup.member.nodes).map(|_| Default::default()).collect();
        let mut member = Member::open(setup.member, &setup.storage, workload, sessions.clone())?;
        let endpoint = Endpoint::bind(setup.bind, &setup.credentials, setup.transport, ordered)?;
        let address = endpoint.address()?;
        let action = if is_restart { "is back from its journal" } else { "listens" };
        log(format_args!("{me} {action} on {address}"));
        report(&Report::Listening { protocol: PROTOCOL, address });

        let addresses = match commands.next().await? {
            Command::Connect(addresses) if addresses.len() == sessions.len() => addresses,
            Command::Stop => return member.close(TrueTime(0)),
            Command::Setup(_)
            | Command::Connect(_)
            | Command::Start { .. }
            | Command::Phone(_)
            | Command::Reply(_)
            | Command::Deliver(_)
            | Command::FinalRequests { .. }
            | Command::Status { .. } => return Err(Error::unexpected_command()),
        };
        let (transport, inputs) = Transport::start(endpoint, me, &addresses, ordered, &sessions, is_restart);
        let stopped_at = match wait_for_start(&transport, &mut commands).await? {
            Some(epoch_ns) => serve(&mut member, &transport, inputs, commands, epoch_ns).await?,
            None => TrueTime(0),
        };
        member.close(stopped_at)?;
        log(format_args!("stopped at {stopped_at}"));
        report(&Report::Stopped(transport.figures()));
        Ok(())
    }
}

/// Returns the `epoch_ns` of the `Start` command, or `None` if the node is told to stop instead.
async fn wait_for_start(transport: &Transport, commands: &mut CommandQueue) -> Result<Option<u64>, Error> {
    // A restarted node is told to start before it is connected.
    let command = tokio::select! {
        () = transport.all_connected() => {
            report(&Report::Connected);
            commands.next().await?
        }
        command = commands.next() => command?,
    };
    match command {
        Command::Start { epoch_ns } => Ok(Some(epoch_ns)),
        Command::Stop => Ok(None),
        Command::Setup(_)
        | Command::Connect(_)
        | Command::Phone(_)
        | Command::Reply(_)
        | Command::Deliver(_)
        | Command::FinalRequests { .. }
        | Command::Status { .. } => Err(Error::unexpected_command()),
    }
}

/// Gives the member its inputs until the node is told to stop, and returns the true time at which that happened.
async fn serve<W: Workload>(
    member: &mut Member<W>,
    transport: &Transport,
    mut inputs: mpsc::Receiver<Input>,
    mut commands: CommandQueue,
    epoch_ns: u64,
) -> Result<TrueTime, Error> {
    let now = || TrueTime(monotonic_ns().saturating_sub(epoch_ns));
    let mut timer = KernelTimer::new()?;
    let mut batch = Vec::new();
    log(format_args!("serving from {}", now()));
    loop {
        for input in batch.drain(..).chain([Input::Turn]) {
            member.handle(now(), input)?;
        }
        for output in member.outputs.drain(..) {
            match output {
                Output::Datagram(to, payload) => transport.send_datagram(to, payload),
                Output::Phone(call) => report(&Report::Phone(call)),
            }
        }
        transport.wake_writers();
        let next_turn_ns = member.next_turn().map(|at| epoch_ns.saturating_add(at.0));
        tokio::select! {
            biased;
            command = commands.next() => match command? {
                Command::Phone(call) => batch.push(Input::Phone(call)),
                Command::Status { round } => report(&Report::Status { round, status: member.status() }),
                Command::Stop => return Ok(now()),
                Command::Setup(_)
                | Command::Connect(_)
                | Command::Start { .. }
                | Command::Reply(_)
                | Command::Deliver(_)
                | Command::FinalRequests { .. } => return Err(Error::unexpected_command()),
            },
            _ = inputs.recv_many(&mut batch, MAX_INPUTS_PER_TURN) => {}
            waited = timer.wait_until(next_turn_ns) => waited?,
        }
    }
}

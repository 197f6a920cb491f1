//! A node's life: set up, connect, serve, stop.

use std::future::Future;
use std::pin::Pin;

use tickline_history::TrueTime;
use tickline_proto::workload::{Workload, WorkloadRunner};
use tickline_timing::monotonic_ns;
use tokio::sync::mpsc;

use crate::control::{Command, PROTOCOL, Report, Setup, Work};
use crate::error::Error;
use crate::kernel_timer::KernelTimer;
use crate::member::{Input, Member, Output};
use crate::session::Sessions;
use crate::stdio::{CommandQueue, log, report};
use crate::transport::{Endpoint, Transport};

/// Inputs handled in one turn, and so answered together.
const MAX_INPUTS_PER_TURN: usize = 256;

type NodeFuture = Pin<Box<dyn Future<Output = Result<(), Error>>>>;

/// `custom` runs the workload that this build was made for, if it was made for one.
pub(crate) fn run(custom: impl FnOnce(BuiltInNode) -> Option<NodeFuture> + 'static) -> Result<(), Error> {
    // One thread for all: a cluster has more nodes than its host has cores.
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().build_local(Default::default())?;
    let mut commands = CommandQueue::listen()?;
    let task = runtime.spawn_local(async move {
        let Command::Setup(setup) = commands.next().await? else { return Err(unexpected_command()) };
        let member = &setup.member;
        if member.me.0 >= member.nodes {
            return Err(Error::Control(format!("{} is not one of {} nodes", member.me, member.nodes)));
        }
        match setup.work {
            Work::BuiltIn(spec) => {
                spec.build(member.me, member.nodes, member.seed, BuiltInNode { setup, commands }).await
            }
            Work::Floor(bytes) => crate::floor::run(&setup, bytes, commands).await,
            Work::Program { setup: ref program, ref message_socket } => {
                crate::program::run(&setup, program, message_socket.as_ref(), commands).await
            }
            Work::Custom => custom(BuiltInNode { setup, commands }).ok_or(Error::NoStateMachine)?.await,
        }
    });
    runtime.block_on(task).map_err(std::io::Error::other)?
}

fn unexpected_command() -> Error {
    Error::Control("the expected command did not come".into())
}

pub(crate) struct BuiltInNode {
    pub(crate) setup: Box<Setup>,
    commands: CommandQueue,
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
        let (me, ordered) = (setup.member.me, setup.member.ordered);
        let sessions: Sessions = (0..setup.member.nodes).map(|_| Default::default()).collect();
        let mut member = Member::open(setup.member, &setup.storage, workload, sessions.clone())?;
        let endpoint = Endpoint::bind(setup.bind, &setup.credentials, setup.transport, ordered)?;
        let address = endpoint.address()?;
        log(format_args!(
            "{me} {} on {address}",
            if setup.storage.resume { "is back from its journal" } else { "listens" }
        ));
        report(&Report::Listening { protocol: PROTOCOL, address });

        let addresses = match commands.next().await? {
            Command::Connect(addresses) if addresses.len() == sessions.len() => addresses,
            Command::Stop => return member.close(TrueTime(0)),
            _ => return Err(unexpected_command()),
        };
        let (transport, inputs) =
            Transport::start(endpoint, me, &addresses, ordered, &sessions, setup.storage.resume);
        let start = tokio::select! {
            () = transport.all_connected() => {
                report(&Report::Connected);
                commands.next().await?
            }
            command = commands.next() => command?,
        };
        let ended = match start {
            Command::Start { epoch_ns } => serve(&mut member, &transport, inputs, commands, epoch_ns).await?,
            Command::Stop => TrueTime(0),
            _ => return Err(unexpected_command()),
        };
        member.close(ended)?;
        log(format_args!("stopped at {ended}"));
        report(&Report::Stopped(transport.figures()));
        Ok(())
    }
}

/// Feeds the member until told to stop, and says when that was.
async fn serve<W: Workload>(
    member: &mut Member<W>,
    transport: &Transport,
    mut inputs: mpsc::Receiver<Input>,
    mut commands: CommandQueue,
    epoch_ns: u64,
) -> Result<TrueTime, Error> {
    let now = || TrueTime(monotonic_ns().saturating_sub(epoch_ns));
    let (mut timer, mut batch) = (KernelTimer::new()?, Vec::new());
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
        transport.wake();
        tokio::select! {
            biased;
            command = commands.next() => match command? {
                Command::Phone(call) => batch.push(Input::Phone(call)),
                Command::Status { round } => report(&Report::Status { round, status: member.status() }),
                Command::Stop => return Ok(now()),
                _ => return Err(unexpected_command()),
            },
            _ = inputs.recv_many(&mut batch, MAX_INPUTS_PER_TURN) => {}
            rang = timer.wait_until(member.next_turn().map(|at| epoch_ns.saturating_add(at.0))) => rang?,
        }
    }
}

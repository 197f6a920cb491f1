//! The event loop of a node that runs a user's program. It joins a [`ProgramHost`] to the control channel.

use std::io::{self, Write};
use std::os::unix::net::UnixStream;

use tickline_programs::{HostReport, NodeContext, ProcessEvent, ProgramHost, ProgramSetup};
use tokio::sync::mpsc;

use crate::control::{Command, MessageSocket, PROTOCOL, Report, Setup, Status};
use crate::error::Error;
use crate::kernel_timer::KernelTimer;
use crate::recorder::history_header;
use crate::stdio::{CommandQueue, report, report_to};

/// Once this many events are waiting, the node reads no more of the program's output, and so the program blocks.
const MAX_QUEUED_EVENTS: usize = 16;

/// Runs a user's program until the node is told to stop.
pub(crate) async fn run(
    setup: &Setup,
    program: &ProgramSetup,
    message_socket: Option<&MessageSocket>,
    mut commands: CommandQueue,
) -> Result<(), Error> {
    let shim_stream = match message_socket {
        Some(socket) => Some(connect_to_shim(socket, &commands)?),
        None => None,
    };
    let on_report = |host_report| forward_report(host_report, shim_stream.as_ref());
    let (event_sender, mut events) = mpsc::channel(MAX_QUEUED_EVENTS);
    let mut host = ProgramHost::open(&node_context(setup), program, event_sender, &on_report)?;
    report(&Report::Listening { protocol: PROTOCOL, address: setup.bind });
    let Command::Connect(_) = commands.next().await? else { return Ok(host.close()?) };

    serve(&mut host, program, setup.storage.resume, &mut commands, &mut events).await?;
    if program.speaks_maelstrom {
        take_last_messages(&mut host, &mut commands).await?;
    }
    handle_queued_exits(&mut host, &mut events)?;
    Ok(host.close()?)
}

/// Records an exit that is still in the queue, since it counts however late it came. The loop is bounded, because a
/// program that is still running can keep the queue full.
fn handle_queued_exits(
    host: &mut ProgramHost,
    events: &mut mpsc::Receiver<ProcessEvent>,
) -> Result<(), Error> {
    for _ in 0..MAX_QUEUED_EVENTS * 2 {
        let Ok(event) = events.try_recv() else { break };
        if event.is_exit() {
            host.handle_process_event(event)?;
        }
    }
    Ok(())
}

fn node_context(setup: &Setup) -> NodeContext {
    let settings = &setup.member;
    NodeContext {
        header: history_header(settings),
        seed: settings.seed,
        duration: settings.duration,
        load: settings.load,
        max_events: settings.max_events,
        history: setup.storage.history.clone(),
        is_restart: setup.storage.resume,
    }
}

/// Connects to the shim's socket. What the shim sends on it arrives among the `commands`.
fn connect_to_shim(socket: &MessageSocket, commands: &CommandQueue) -> io::Result<UnixStream> {
    let mut stream = UnixStream::connect(&socket.path)?;
    stream.write_all(&socket.secret)?;
    commands.also_read(stream.try_clone()?)?;
    Ok(stream)
}

/// Sends on a report of the host. One for the shim goes over the control channel, unless there is a `shim_stream`.
fn forward_report(host_report: HostReport, shim_stream: Option<&UnixStream>) {
    match (host_report, shim_stream) {
        (HostReport::Reply { to, message }, _) => report(&Report::Reply { to, message }),
        (HostReport::Warning(text), _) => report(&Report::Warning(text)),
        (HostReport::Messages(messages), None) => report(&Report::Messages(messages)),
        (HostReport::Messages(messages), Some(stream)) => report_to(stream, &Report::Messages(messages)),
    }
}

/// Starts the program, and passes commands and process events to the host until the node is told to stop.
async fn serve(
    host: &mut ProgramHost<'_>,
    program: &ProgramSetup,
    is_restart: bool,
    commands: &mut CommandQueue,
    events: &mut mpsc::Receiver<ProcessEvent>,
) -> Result<(), Error> {
    // With no readiness to wait for, a program starts with the load, so that all its traffic meets the network's
    // conditions. A restarted one waits until the node has been told the time.
    let waits_for_start = is_restart || (program.clients.is_none() && program.probe.is_none());
    if !waits_for_start {
        host.start()?;
    }
    let mut timer = KernelTimer::new()?;
    let mut has_reported_ready = is_restart;
    loop {
        let next_turn_ns = host.turn()?;
        if host.is_ready() && !has_reported_ready {
            has_reported_ready = true;
            report(&Report::Connected);
        }
        tokio::select! {
            command = commands.next() => match command? {
                Command::Start { epoch_ns } => {
                    host.handle_start(epoch_ns);
                    if waits_for_start {
                        host.start()?;
                    }
                }
                Command::Deliver(delivery) => host.handle_delivery(delivery),
                Command::Reply(message) => host.handle_reply(&message)?,
                Command::FinalRequests { phase } => host.handle_final_requests(phase),
                Command::Status { round } => report(&Report::Status { round, status: status(host) }),
                Command::Stop | Command::Setup(_) | Command::Connect(_) | Command::Phone(_) => return Ok(()),
            },
            Some(event) = events.recv() => host.handle_process_event(event)?,
            waited = timer.wait_until(next_turn_ns) => waited?,
        }
    }
}

fn status(host: &ProgramHost) -> Status {
    let status = host.status();
    Status {
        busy: status.is_busy,
        completed: status.completed,
        is_down: status.is_down,
        finals: status.finals,
        ..Status::default()
    }
}

/// Tells the shim that the node is stopping, and takes its deliveries until it sends a second `Stop`.
async fn take_last_messages(host: &mut ProgramHost<'_>, commands: &mut CommandQueue) -> Result<(), Error> {
    host.ask_for_last_messages();
    loop {
        match commands.next().await? {
            Command::Deliver(delivery) => host.handle_delivery(delivery),
            Command::Stop => return Ok(()),
            Command::Setup(_)
            | Command::Connect(_)
            | Command::Start { .. }
            | Command::Phone(_)
            | Command::Reply(_)
            | Command::FinalRequests { .. }
            | Command::Status { .. } => {}
        }
    }
}

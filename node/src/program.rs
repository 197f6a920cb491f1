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

/// Once this many lines of the program's output are waiting, the program is blocked.
const MAX_QUEUED_EVENTS: usize = 16;

pub(crate) async fn run(
    setup: &Setup,
    program: &ProgramSetup,
    message_socket: Option<&MessageSocket>,
    mut commands: CommandQueue,
) -> Result<(), Error> {
    let shim_stream = message_socket.map(|socket| connect_to_shim(socket, &commands)).transpose()?;
    let pass_on = |host_report| pass_on(host_report, shim_stream.as_ref());
    let (event_sender, mut events) = mpsc::channel(MAX_QUEUED_EVENTS);
    let mut host = ProgramHost::open(&node_context(setup), program, event_sender, &pass_on)?;
    report(&Report::Listening { protocol: PROTOCOL, address: setup.bind });
    let Command::Connect(_) = commands.next().await? else { return Ok(host.close()?) };

    serve(&mut host, program, setup.storage.resume, &mut commands, &mut events).await?;
    if program.speaks_maelstrom {
        take_last_messages(&mut host, &mut commands).await?;
    }
    // An exit that has been seen counts, however late.
    let queued = std::iter::from_fn(|| events.try_recv().ok()).take(MAX_QUEUED_EVENTS * 2);
    for exit in queued.filter(ProcessEvent::is_exit) {
        host.handle_process_event(exit)?;
    }
    Ok(host.close()?)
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

/// What the shim says on this socket arrives among the `commands`.
fn connect_to_shim(socket: &MessageSocket, commands: &CommandQueue) -> io::Result<UnixStream> {
    let mut stream = UnixStream::connect(&socket.path)?;
    stream.write_all(&socket.secret)?;
    commands.also_read(stream.try_clone()?)?;
    Ok(stream)
}

/// With no stream of its own, the shim is reached over the control channel.
fn pass_on(host_report: HostReport, shim_stream: Option<&UnixStream>) {
    match (host_report, shim_stream) {
        (HostReport::Reply { to, message }, _) => report(&Report::Reply { to, message }),
        (HostReport::Warning(text), _) => report(&Report::Warning(text)),
        (HostReport::Messages(messages), None) => report(&Report::Messages(messages)),
        (HostReport::Messages(messages), Some(stream)) => report_to(stream, &Report::Messages(messages)),
    }
}

/// Runs the program until the node is told to stop.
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
        let wake_ns = host.turn()?;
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
            rang = timer.wait_until(wake_ns) => rang?,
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

/// The shim sends every message that is due, and then a second `Stop`.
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

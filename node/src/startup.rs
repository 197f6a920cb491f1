//! Starts a node: reads its `Setup`, and runs the event loop that its work calls for.

use std::io;

use tokio::runtime::{Builder, LocalOptions};

use crate::built_in::{BuiltInNode, NodeFuture};
use crate::control::{Command, Work};
use crate::error::Error;
use crate::stdio::CommandQueue;
use crate::{floor, program};

/// Runs a node until it stops. `run_custom` runs the user's state machine, or returns `None` if this executable has
/// none.
pub(crate) fn run(run_custom: impl FnOnce(BuiltInNode) -> Option<NodeFuture> + 'static) -> Result<(), Error> {
    // The runtime has one thread, because a cluster has more nodes than its host has cores.
    let runtime = Builder::new_current_thread().enable_all().build_local(LocalOptions::default())?;
    let commands = CommandQueue::listen()?;
    let task = runtime.spawn_local(run_work(commands, run_custom));
    runtime.block_on(task).map_err(io::Error::other)?
}

async fn run_work(
    mut commands: CommandQueue,
    run_custom: impl FnOnce(BuiltInNode) -> Option<NodeFuture>,
) -> Result<(), Error> {
    let Command::Setup(setup) = commands.next().await? else { return Err(Error::unexpected_command()) };
    let settings = &setup.member;
    if settings.me.0 >= settings.nodes {
        return Err(Error::Control(format!("{} is not one of {} nodes", settings.me, settings.nodes)));
    }
    match setup.work {
        Work::BuiltIn(spec) => {
            spec.build(settings.me, settings.nodes, settings.seed, BuiltInNode { setup, commands }).await
        }
        Work::Floor(command_bytes) => floor::run(&setup, command_bytes, commands).await,
        Work::Program { setup: ref program_setup, ref message_socket } => {
            program::run(&setup, program_setup, message_socket.as_ref(), commands).await
        }
        Work::Custom => run_custom(BuiltInNode { setup, commands }).ok_or(Error::NoStateMachine)?.await,
    }
}

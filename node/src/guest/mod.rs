//! A node that runs a user's program in place of an algorithm of its own.
//!
//! The program and its adapter are the node's descendants, so a pause or a kill takes them all.

mod children;
mod clients;
mod envelope;
mod event_log;
mod finals;
mod host;
mod inbox;
mod output;
mod process;
mod requests;
mod shim;
mod starting;
mod stdin;

use host::Host;
use process::{Heard, Launcher};
use shim::ShimChannel;
use tokio::sync::mpsc;

use crate::control::{Command, Guest, PROTOCOL, Report, Setup};
use crate::error::Error;
use crate::stdio::{Commands, report};
use crate::time::Alarm;

/// Lines that may wait, after which the program is held back.
const INBOX_LINES: usize = 16;

pub(crate) async fn live(setup: &Setup, guest: &Guest, mut commands: Commands) -> Result<(), Error> {
    let member = &setup.member;
    let is_restart = setup.storage.resume;
    let (tell, mut heard) = mpsc::channel(INBOX_LINES);
    let launcher = Launcher::new(guest.directory.clone(), tell)?;
    let mut host = Host::open(member, guest, &setup.storage, launcher, ShimChannel::open(guest, &commands)?)?;
    report(&Report::Listening { protocol: PROTOCOL, address: setup.bind });
    let Command::Connect(_) = commands.next().await? else { return host.close() };

    // With nothing to wait for, a program starts with the load, so that all its traffic meets the network's
    // conditions. A restarted one waits to be told the time.
    let waits_for_start = is_restart || (guest.clients.is_none() && guest.probe.is_none());
    if !waits_for_start {
        host.start()?;
    }
    let mut alarm = Alarm::new()?;
    let mut has_reported = is_restart;
    loop {
        let wake_ns = host.turn()?;
        if host.is_ready() && !std::mem::replace(&mut has_reported, true) {
            report(&Report::Connected);
        }
        tokio::select! {
            command = commands.next() => match command? {
                Command::Start { epoch_ns } => {
                    host.handle_start(epoch_ns);
                    if waits_for_start { host.start()? }
                }
                Command::Deliver(delivery) => host.handle_delivery(delivery),
                Command::Reply(message) => host.handle_reply(&message)?,
                Command::FinalRequests { phase } => host.handle_final_requests(phase),
                Command::Status { round } => report(&Report::Status { round, status: host.status() }),
                _ => break,
            },
            Some(heard) = heard.recv() => host.handle_heard(heard)?,
            rang = alarm.wait_until(wake_ns) => rang?,
        }
    }
    if guest.speaks {
        host.ask_for_last_messages();
        loop {
            match commands.next().await? {
                Command::Deliver(delivery) => host.handle_delivery(delivery),
                Command::Stop => break,
                _ => {}
            }
        }
    }
    // An exit that has been seen counts, however late.
    let last_words = std::iter::from_fn(|| heard.try_recv().ok()).take(INBOX_LINES * 2);
    last_words
        .filter(|heard| matches!(heard, Heard::Exited(..)))
        .try_for_each(|exit| host.handle_heard(exit))?;
    host.close()
}

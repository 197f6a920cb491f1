//! A node that runs a user's program in place of an algorithm of its own.
//!
//! The program and its adapter are the node's descendants, so a pause or a kill takes them all.

mod children;
mod clients;
mod fragments;
mod host;
mod process;
mod requests;
mod starting;

use host::Host;
use process::{Heard, Launcher};
use tokio::sync::mpsc;

use crate::control::{Command, Guest, PROTOCOL, Report, Setup};
use crate::error::Error;
use crate::member::{Input, Sessions};
use crate::stdio::{Commands, report};
use crate::time::Alarm;
use crate::transport::{Endpoint, Transport};

/// Lines that may wait, after which the program is held back.
const INBOX_LINES: usize = 16;

pub(crate) async fn live(setup: &Setup, guest: &Guest, mut commands: Commands) -> Result<(), Error> {
    let member = &setup.member;
    let is_restart = setup.storage.resume;
    let (tell, mut heard) = mpsc::channel(INBOX_LINES);
    let mut host = Host::open(member, guest, &setup.storage, Launcher::new(guest.directory.clone(), tell)?)?;
    let endpoint = guest
        .speaks
        .then(|| Endpoint::bind(setup.bind, &setup.credentials, setup.transport, true))
        .transpose()?;
    report(&Report::Listening {
        protocol: PROTOCOL,
        address: endpoint.as_ref().map_or(Ok(setup.bind), Endpoint::address)?,
    });
    let Command::Connect(addresses) = commands.next().await? else { return host.close() };

    let (_idle, mut inputs) = mpsc::channel(1);
    if let Some(endpoint) = endpoint {
        let sessions: Sessions = (0..member.nodes).map(|_| Default::default()).collect();
        let transport;
        (transport, inputs) = Transport::start(endpoint, member.me, &addresses, true, &sessions, is_restart);
        // What a program sends as it starts must not be lost only because the cluster is still connecting.
        if !is_restart {
            tokio::select! {
                () = transport.all_connected() => {}
                _ = commands.next() => return host.close(),
            }
        }
        host.transport = Some(transport);
    }
    // With nothing to wait for, a program starts with the load, so that all its traffic meets the network's conditions.
    let starts_with_the_load = guest.clients.is_none() && guest.probe.is_none();
    if !starts_with_the_load {
        host.start()?;
    }
    let (mut alarm, mut has_reported) = (Alarm::new()?, is_restart);
    loop {
        let wake_ns = host.turn()?;
        if host.is_ready() && !std::mem::replace(&mut has_reported, true) {
            report(&Report::Connected);
        }
        tokio::select! {
            command = commands.next() => match command? {
                Command::Start { epoch_ns } => {
                    host.handle_start(epoch_ns)?;
                    if starts_with_the_load { host.start()? }
                }
                Command::Reply(message) => host.handle_reply(&message)?,
                Command::Status { round } => report(&Report::Status { round, status: host.status() }),
                _ => break,
            },
            Some(heard) = heard.recv() => host.handle_heard(heard)?,
            Some(Input::Datagram(from, datagram)) = inputs.recv(), if host.takes_datagrams() => {
                host.handle_datagram(from, &datagram)?
            }
            rang = alarm.wait_until(wake_ns) => rang?,
        }
    }
    // An exit that has been seen counts, however late.
    let last_words = std::iter::from_fn(|| heard.try_recv().ok()).take(INBOX_LINES * 2);
    last_words
        .filter(|heard| matches!(heard, Heard::Exited(..)))
        .try_for_each(|exit| host.handle_heard(exit))?;
    report(&Report::Stopped(
        host.transport.as_ref().map(|transport| transport.figures()).unwrap_or_default(),
    ));
    host.close()
}

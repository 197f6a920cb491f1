//! The way to the shim that carries a Maelstrom node's messages.

use std::io::{self, Write};
use std::os::unix::net::UnixStream;

use crate::control::{Guest, MessageReport, Report};
use crate::stdio::{Commands, report, report_to};

pub(super) enum ShimChannel {
    /// For a program that does its own networking.
    Absent,
    Control,
    Socket(UnixStream),
}

impl ShimChannel {
    /// What the shim says arrives among the `commands`.
    pub(super) fn open(guest: &Guest, commands: &Commands) -> io::Result<Self> {
        let Some(socket) = &guest.message_socket else {
            return Ok(if guest.speaks { Self::Control } else { Self::Absent });
        };
        let mut stream = UnixStream::connect(&socket.path)?;
        stream.write_all(&socket.secret)?;
        commands.also_read(stream.try_clone()?)?;
        Ok(Self::Socket(stream))
    }

    pub(super) fn tell(&self, news: MessageReport) {
        match self {
            Self::Absent => {}
            Self::Control => report(&Report::Messages(news)),
            Self::Socket(stream) => report_to(stream, &Report::Messages(news)),
        }
    }
}

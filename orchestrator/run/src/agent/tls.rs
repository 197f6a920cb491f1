//! Mutual TLS around a control channel that crosses a network.
//!
//! A run's control has an authority of its own. The orchestrator has its first certificate, and keepers the second.

use std::io::{self, Read, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};

use rustls::pki_types::ServerName;
use rustls::server::ParsedCertificate;
use rustls::{ClientConnection, Connection, ServerConfig, ServerConnection};
use tickline_node::control::Credentials;
use tickline_node::{certificate_name, mutual_tls};
use tickline_proto::NodeId;

use super::protocol::IDLE_TIMEOUT;
use crate::channel::Channel;

const ORCHESTRATOR: NodeId = NodeId(0);
const KEEPER: NodeId = NodeId(1);

fn name(holder: NodeId) -> io::Result<ServerName<'static>> {
    ServerName::try_from(certificate_name(holder)).map_err(io::Error::other)
}

/// The handshake happens as the channel is used, and nothing is sent in the clear.
pub(crate) fn connect(credentials: &Credentials, plain: Channel) -> io::Result<Channel> {
    let (_, config) = mutual_tls(credentials).map_err(io::Error::other)?;
    Ok(wrap(ClientConnection::new(Arc::new(config), name(KEEPER)?).map_err(io::Error::other)?.into(), plain))
}

/// Waits for the orchestrator. Anyone else is turned away, and cannot keep it waiting.
pub(super) fn accept(credentials: &Credentials, listener: &TcpListener) -> io::Result<Channel> {
    let config = Arc::new(mutual_tls(credentials).map_err(io::Error::other)?.0);
    let listener = listener.try_clone()?;
    let (verified, arrivals) = mpsc::sync_channel(1);
    std::thread::Builder::new().name("accept".into()).spawn(move || {
        for stream in listener.incoming().flatten() {
            let (config, verified) = (config.clone(), verified.clone());
            let _ = std::thread::Builder::new()
                .spawn(move || verify(config, stream).map(|channel| drop(verified.try_send(channel))));
        }
    })?;
    arrivals.recv().map_err(io::Error::other)
}

fn verify(config: Arc<ServerConfig>, mut stream: std::net::TcpStream) -> io::Result<Channel> {
    let mut tls = ServerConnection::new(config).map_err(io::Error::other)?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(IDLE_TIMEOUT * 24))?;
    while tls.is_handshaking() {
        tls.complete_io(&mut stream)?;
    }
    let certificate =
        tls.peer_certificates().and_then(<[_]>::first).ok_or(io::ErrorKind::PermissionDenied)?;
    let parsed = ParsedCertificate::try_from(certificate).map_err(io::Error::other)?;
    rustls::client::verify_server_name(&parsed, &name(ORCHESTRATOR)?).map_err(io::Error::other)?;
    Ok(wrap(tls.into(), Channel { commands: Box::new(stream.try_clone()?), reports: Box::new(stream) }))
}

struct TlsSession {
    tls: Connection,
    out: Box<dyn Write + Send>,
}

impl TlsSession {
    fn send_pending(&mut self) -> io::Result<()> {
        while self.tls.wants_write() {
            self.tls.write_tls(&mut self.out)?;
        }
        self.out.flush()
    }
}

/// One thread reads while others write, and nobody waits for the network's next bytes while holding the session.
#[derive(Clone)]
struct SharedSession(Arc<Mutex<TlsSession>>);

impl SharedSession {
    fn lock(&self) -> MutexGuard<'_, TlsSession> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct TlsReader {
    session: SharedSession,
    source: io::BufReader<Box<dyn Read + Send>>,
}

fn wrap(mut tls: Connection, plain: Channel) -> Channel {
    tls.set_buffer_limit(None);
    let session = SharedSession(Arc::new(Mutex::new(TlsSession { tls, out: plain.commands })));
    Channel {
        commands: Box::new(session.clone()),
        reports: Box::new(TlsReader { session, source: io::BufReader::new(plain.reports) }),
    }
}

impl Write for SharedSession {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.lock().tls.writer().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.lock().send_pending()
    }
}

impl Read for TlsReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.session.lock().tls.reader().read(buffer) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                other => return other,
            }
            if io::BufRead::fill_buf(&mut self.source)?.is_empty() {
                return Ok(0);
            }
            let mut session = self.session.lock();
            session.tls.read_tls(&mut self.source)?;
            session.tls.process_new_packets().map_err(io::Error::other)?;
            session.send_pending()?;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpStream;

    use super::super::protocol;
    use super::*;

    #[test]
    fn only_this_runs_orchestrator_gets_through() {
        let ours = tickline_node::issue_credentials(2).unwrap();
        let theirs = tickline_node::issue_credentials(2).unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let keeper = ours[1].clone();
        std::thread::spawn(move || {
            let mut channel = accept(&keeper, &listener).unwrap();
            let word: String = protocol::read(&mut channel.reports).unwrap();
            protocol::write(&mut channel.commands, &word.repeat(100_000)).unwrap();
        });
        let call = |credentials| {
            let stream = TcpStream::connect(address).unwrap();
            let mut channel = connect(
                credentials,
                Channel { commands: Box::new(stream.try_clone().unwrap()), reports: Box::new(stream) },
            )
            .unwrap();
            protocol::write(&mut channel.commands, &"hello")
                .and_then(|()| protocol::read::<String>(&mut channel.reports))
        };
        let _silent = TcpStream::connect(address).unwrap();
        assert!(call(&theirs[0]).is_err() && call(&ours[1]).is_err());
        assert_eq!(call(&ours[0]).unwrap().len(), 500_000);
    }
}

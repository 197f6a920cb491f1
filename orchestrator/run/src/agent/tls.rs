//! Mutual TLS around a keeper's channel, for when that channel crosses a network.
//!
//! The keepers' channels of each run have their own certificate authority. It issues two certificates: one
//! for the orchestrator, and one that all keepers share.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread;
use std::time::Duration;

use rustls::client::verify_server_name;
use rustls::pki_types::ServerName;
use rustls::server::ParsedCertificate;
use rustls::{ClientConnection, Connection, ServerConfig, ServerConnection};
use tickline_node::control::Credentials;
use tickline_node::{certificate_name, mutual_tls};
use tickline_proto::NodeId;

use crate::channel::Channel;

/// The holder of the first certificate.
pub(crate) const ORCHESTRATOR: NodeId = NodeId(0);
/// The holder of the second certificate.
pub(crate) const KEEPER: NodeId = NodeId(1);
/// How long a keeper waits for the next bytes of a connection that it has accepted.
const READ_TIMEOUT: Duration = Duration::from_secs(120);

fn name_in_certificate(holder: NodeId) -> io::Result<ServerName<'static>> {
    ServerName::try_from(certificate_name(holder)).map_err(io::Error::other)
}

/// Wraps the orchestrator's end of a channel in TLS. The handshake happens as the channel is first used, and
/// nothing is sent in the clear.
pub(crate) fn connect(credentials: &Credentials, transport: Channel) -> io::Result<Channel> {
    let (_, client_config) = mutual_tls(credentials).map_err(io::Error::other)?;
    let server_name = name_in_certificate(KEEPER)?;
    let tls = ClientConnection::new(Arc::new(client_config), server_name).map_err(io::Error::other)?;
    Ok(wrap(tls.into(), transport))
}

/// Waits for the orchestrator to connect, and rejects any other client.
///
/// Each handshake has a thread of its own, so that another client cannot keep the orchestrator waiting.
pub(super) fn accept(credentials: &Credentials, listener: &TcpListener) -> io::Result<Channel> {
    let (server_config, _) = mutual_tls(credentials).map_err(io::Error::other)?;
    let config = Arc::new(server_config);
    let listener = listener.try_clone()?;
    let (sender, authenticated) = mpsc::sync_channel(1);
    thread::Builder::new().name("accept".into()).spawn(move || {
        for stream in listener.incoming().flatten() {
            let config = config.clone();
            let sender = sender.clone();
            let _ = thread::Builder::new().spawn(move || {
                if let Ok(channel) = authenticate(config, stream) {
                    let _ = sender.try_send(channel);
                }
            });
        }
    })?;
    authenticated.recv().map_err(io::Error::other)
}

/// Completes the handshake, and fails unless the client has the orchestrator's certificate.
fn authenticate(config: Arc<ServerConfig>, mut stream: TcpStream) -> io::Result<Channel> {
    let mut tls = ServerConnection::new(config).map_err(io::Error::other)?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(READ_TIMEOUT))?;
    while tls.is_handshaking() {
        tls.complete_io(&mut stream)?;
    }
    let chain = tls.peer_certificates().unwrap_or_default();
    let certificate = chain.first().ok_or(io::ErrorKind::PermissionDenied)?;
    let parsed = ParsedCertificate::try_from(certificate).map_err(io::Error::other)?;
    verify_server_name(&parsed, &name_in_certificate(ORCHESTRATOR)?).map_err(io::Error::other)?;
    let transport = Channel { writer: Box::new(stream.try_clone()?), reader: Box::new(stream) };
    Ok(wrap(tls.into(), transport))
}

/// Returns a channel whose bytes travel encrypted over `transport`.
fn wrap(mut tls: Connection, transport: Channel) -> Channel {
    tls.set_buffer_limit(None);
    let session = SharedSession(Arc::new(Mutex::new(TlsSession { tls, transport: transport.writer })));
    Channel {
        writer: Box::new(session.clone()),
        reader: Box::new(TlsReader { session, transport: BufReader::new(transport.reader) }),
    }
}

struct TlsSession {
    tls: Connection,
    /// Takes the encrypted bytes.
    transport: Box<dyn Write + Send>,
}

impl TlsSession {
    /// Writes every TLS record that is waiting to be sent.
    fn send_pending(&mut self) -> io::Result<()> {
        while self.tls.wants_write() {
            self.tls.write_tls(&mut self.transport)?;
        }
        self.transport.flush()
    }
}

/// A session that one thread reads while others write. It is also the writing half of an encrypted channel.
///
/// No thread holds the lock while it waits for the network's next bytes.
#[derive(Clone)]
struct SharedSession(Arc<Mutex<TlsSession>>);

impl SharedSession {
    fn lock(&self) -> MutexGuard<'_, TlsSession> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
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

/// The reading half of an encrypted channel.
struct TlsReader {
    session: SharedSession,
    /// Yields the encrypted bytes.
    transport: BufReader<Box<dyn Read + Send>>,
}

impl Read for TlsReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let outcome = self.session.lock().tls.reader().read(buffer);
            let needs_more_bytes =
                outcome.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock);
            if !needs_more_bytes {
                return outcome;
            }
            // The wait for the network happens here, without the lock. `read_tls` then reads only from the
            // buffer.
            if self.transport.fill_buf()?.is_empty() {
                return Ok(0);
            }
            let mut session = self.session.lock();
            session.tls.read_tls(&mut self.transport)?;
            session.tls.process_new_packets().map_err(io::Error::other)?;
            session.send_pending()?;
        }
    }
}

#[cfg(test)]
mod tests {
    use tickline_node::issue_credentials;

    use super::*;
    use crate::agent::protocol;

    #[test]
    fn only_this_runs_orchestrator_gets_through() {
        let this_run = issue_credentials(2).unwrap();
        let other_run = issue_credentials(2).unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let keeper = this_run[KEEPER.index()].clone();
        thread::spawn(move || {
            let mut channel = accept(&keeper, &listener).unwrap();
            let word: String = protocol::read(&mut channel.reader).unwrap();
            protocol::write(&mut channel.writer, &word.repeat(100_000)).unwrap();
        });
        let call = |credentials| -> io::Result<String> {
            let stream = TcpStream::connect(address).unwrap();
            let transport =
                Channel { writer: Box::new(stream.try_clone().unwrap()), reader: Box::new(stream) };
            let mut channel = connect(credentials, transport).unwrap();
            protocol::write(&mut channel.writer, &"hello")?;
            protocol::read(&mut channel.reader)
        };
        let _silent_client = TcpStream::connect(address).unwrap();
        assert!(call(&other_run[ORCHESTRATOR.index()]).is_err());
        assert!(call(&this_run[KEEPER.index()]).is_err());
        assert_eq!(call(&this_run[ORCHESTRATOR.index()]).unwrap().len(), 500_000);
    }
}

//! Joining two TCP connections so that they act as one, and resetting them on request.

use std::collections::HashMap;
use std::io;
use std::net::{SocketAddr, TcpListener};
use std::pin::pin;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError, mpsc};
use std::time::Duration;

use rustix::net::sockopt::set_socket_linger;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::oneshot;

use crate::error::{Error, cannot};

const COPY_BYTES: usize = 16 << 10;
/// The kernel lowers this to its own limit.
pub(crate) const BACKLOG: i32 = 65_535;
/// How long to wait before accepting again, when the process has run out of file descriptors.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(20);

/// One thread for all connections, which leaves a core to the shim and another to the user's program.
pub(crate) fn runtime() -> Result<Runtime, Error> {
    Builder::new_multi_thread()
        .worker_threads(1)
        .thread_name("relay")
        .enable_all()
        .build()
        .map_err(cannot("start a thread"))
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Listens on the host for clients of `server`.
pub(crate) fn listen(address: SocketAddr, server: SocketAddr) -> Result<TcpListener, Error> {
    let is_own_ip =
        address.ip() == server.ip() || (address.ip().is_unspecified() && server.ip().is_loopback());
    if is_own_ip && address.port() == server.port() {
        return Err(Error::Input(format!("cannot listen on {address}: it would relay to itself")));
    }
    let bind = || -> io::Result<TcpListener> {
        let listener = TcpListener::bind(address)?;
        rustix::net::listen(&listener, BACKLOG)?;
        listener.set_nonblocking(true)?;
        Ok(listener)
    };
    bind().map_err(cannot(format!("listen on {address}")))
}

/// Waits for the next connection. One that cannot be taken yet stays in the kernel's backlog.
pub(crate) async fn accept(listener: &tokio::net::TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok(accepted) => return accepted,
            Err(_) => tokio::time::sleep(ACCEPT_RETRY_DELAY).await,
        }
    }
}

/// Closes a connection with a reset.
pub(crate) fn abort(stream: TcpStream) {
    let _ = set_socket_linger(&stream, Some(Duration::ZERO));
}

/// Why one direction of a connection stopped before its end.
pub(crate) enum CopyError {
    /// The sender reset the connection.
    Read,
    /// The receiver did.
    Write,
}

/// Copies one direction of a connection, and passes on its end as a half-close.
pub(crate) async fn copy(mut from: ReadHalf<'_>, mut to: WriteHalf<'_>) -> Result<(), CopyError> {
    let mut buffer = vec![0; COPY_BYTES];
    loop {
        match from.read(&mut buffer).await.map_err(|_| CopyError::Read)? {
            0 => return to.shutdown().await.map_err(|_| CopyError::Write),
            bytes => to.write_all(&buffer[..bytes]).await.map_err(|_| CopyError::Write)?,
        }
    }
}

/// Runs both directions, and says whether both ended in good order.
///
/// After a write fails, the other direction goes on, because the end that reset may have sent an answer first.
pub(crate) async fn both_ways(
    out: impl Future<Output = Result<(), CopyError>>,
    back: impl Future<Output = Result<(), CopyError>>,
) -> bool {
    let mut out = pin!(out);
    let mut back = pin!(back);
    let (first, is_out) = tokio::select! {
        result = &mut out => (result, true),
        result = &mut back => (result, false),
    };
    if matches!(first, Err(CopyError::Read)) {
        return false;
    }
    let second = if is_out { back.await } else { out.await };
    first.is_ok() && second.is_ok()
}

struct OpenConnection {
    ports: [u16; 2],
    /// Asks for a reset. The connection answers on the sender that it is given, once it has closed its sockets.
    reset: oneshot::Sender<mpsc::Sender<()>>,
}

/// The connections that one relay has open.
#[derive(Default)]
pub(crate) struct Connections {
    open: Mutex<HashMap<u64, OpenConnection>>,
    total: AtomicU64,
    sending: AtomicUsize,
}

/// Counts a connection as one whose client may still have data on its way, until it is dropped.
pub(crate) struct Sending<'a>(&'a AtomicUsize);

impl Drop for Sending<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Connections {
    pub(crate) fn start_sending(&self) -> Sending<'_> {
        self.sending.fetch_add(1, Ordering::Relaxed);
        Sending(&self.sending)
    }

    /// Copies the bytes of both directions as they come. `ports` are those of the client and of the server.
    pub(crate) async fn join(
        &self,
        client: TcpStream,
        server: impl Future<Output = io::Result<TcpStream>>,
        ports: [u16; 2],
    ) {
        let sending = self.start_sending();
        let relay = async |client: &mut TcpStream, server: &mut TcpStream| {
            let (from_client, to_client) = client.split();
            let (from_server, to_server) = server.split();
            let out = async {
                let _sending = sending;
                copy(from_client, to_server).await
            };
            both_ways(out, copy(from_server, to_client)).await
        };
        self.supervise(client, server, ports, relay).await;
    }

    /// Waits for the server's connection and runs `relay`, until that ends or a reset is asked for. Unless `relay`
    /// returns true, both connections are reset.
    pub(crate) async fn supervise(
        &self,
        mut client: TcpStream,
        connect: impl Future<Output = io::Result<TcpStream>>,
        ports: [u16; 2],
        relay: impl AsyncFnOnce(&mut TcpStream, &mut TcpStream) -> bool,
    ) {
        let (reset, reset_request) = oneshot::channel();
        let number = self.total.fetch_add(1, Ordering::Relaxed);
        lock(&self.open).insert(number, OpenConnection { ports, reset });
        let mut server = None;
        let work = async {
            // The client has been accepted already, so a reset is the nearest thing to a refusal.
            let Ok(connected) = connect.await else { return false };
            let server = server.insert(connected);
            // The programs at the two ends have already decided what to send together.
            let _ = client.set_nodelay(true);
            let _ = server.set_nodelay(true);
            relay(&mut client, server).await
        };
        let (is_orderly, done) = tokio::select! {
            biased;
            is_orderly = work => (is_orderly, None),
            done = reset_request => (false, done.ok()),
        };
        lock(&self.open).remove(&number);
        if !is_orderly {
            [client].into_iter().chain(server).for_each(abort);
        }
        if let Some(done) = done {
            let _ = done.send(());
        }
    }

    /// Resets every connection, or those of one port. Returns their number once they are all closed.
    pub(crate) fn reset(&self, port: Option<u16>) -> usize {
        let (done, closed) = mpsc::channel();
        let is_chosen =
            |_: &u64, open: &mut OpenConnection| port.is_none_or(|port| open.ports.contains(&port));
        for (_, open) in lock(&self.open).extract_if(is_chosen) {
            let _ = open.reset.send(done.clone());
        }
        drop(done);
        closed.iter().count()
    }

    pub(crate) fn is_sending(&self) -> bool {
        self.sending.load(Ordering::Relaxed) > 0
    }

    /// The number of connections so far.
    pub(crate) fn total(&self) -> u64 {
        self.total.load(Ordering::Relaxed)
    }
}

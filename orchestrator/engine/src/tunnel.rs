//! A private Unix socket whose connections lead to an engine by TLS or by ssh.
//!
//! bollard cannot be given all of Docker's TLS settings, and attaching to a container takes over a whole
//! connection. So it talks to this socket as it would to a local engine.

use std::fs::Permissions;
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Stdio;
use std::sync::{Arc, Mutex, PoisonError};

use tempfile::TempDir;
use tokio::io::AsyncReadExt;
use tokio::net::{TcpStream, UnixListener, UnixStream};
use tokio::process::Command;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;

use crate::endpoint::Ssh;

const MAX_STDERR_BYTES: u64 = 4096;

pub(crate) enum Remote {
    Tls { host: String, port: u16, connector: TlsConnector },
    Ssh(Ssh),
}

pub(crate) struct Tunnel {
    folder: TempDir,
    /// The error that ended the latest failed connection. bollard itself sees only that the connection closed.
    failure: Arc<Mutex<Option<String>>>,
}

impl Tunnel {
    /// This must be called within the tokio runtime. The tunnel serves connections for as long as the runtime lasts.
    pub(crate) fn open(remote: Remote) -> io::Result<Self> {
        // The folder is private, because whoever can open the socket controls the engine.
        let folder = tempfile::Builder::new()
            .prefix("tickline-")
            .permissions(Permissions::from_mode(0o700))
            .tempdir()?;
        let tunnel = Self { folder, failure: Arc::default() };
        let listener = UnixListener::bind(tunnel.socket())?;
        let remote = Arc::new(remote);
        let failure = tunnel.failure.clone();
        tokio::spawn(async move {
            while let Ok((mut local, _)) = listener.accept().await {
                let remote = remote.clone();
                let failure = failure.clone();
                tokio::spawn(async move {
                    if let Err(error) = remote.serve(&mut local).await {
                        *failure.lock().unwrap_or_else(PoisonError::into_inner) = Some(error.to_string());
                    }
                });
            }
        });
        Ok(tunnel)
    }

    pub(crate) fn socket(&self) -> PathBuf {
        self.folder.path().join("engine.sock")
    }

    pub(crate) fn failure(&self) -> Option<String> {
        self.failure.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl Remote {
    async fn serve(&self, local: &mut UnixStream) -> io::Result<()> {
        match self {
            Self::Tls { host, port, connector } => {
                let host = without_brackets(host);
                let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
                let stream = TcpStream::connect((host, *port)).await?;
                stream.set_nodelay(true)?;
                let mut stream = connector.connect(name, stream).await?;
                tokio::io::copy_bidirectional(local, &mut stream).await?;
                Ok(())
            }
            Self::Ssh(ssh) => serve_by_ssh(ssh, local).await,
        }
    }
}

/// A URL has brackets around an IPv6 address.
fn without_brackets(host: &str) -> &str {
    host.trim_start_matches('[').trim_end_matches(']')
}

/// The command that runs `docker system dial-stdio` on the remote host. It uses the user's own `ssh`, so that
/// their keys and settings apply.
fn ssh_command(ssh: &Ssh) -> io::Result<Command> {
    let mut command = Command::new("ssh");
    command.args(["-o", "ConnectTimeout=30", "-T"]);
    if let Some(user) = &ssh.user {
        command.arg("-l").arg(user);
    }
    if let Some(port) = ssh.port {
        command.arg("-p").arg(port.to_string());
    }
    command.args(["--", without_brackets(&ssh.host), "docker"]);
    if let Some(socket) = &ssh.socket {
        let host = format!("unix://{socket}");
        // A shell on the remote host parses the command.
        let quoted = shlex::try_quote(&host).map_err(io::Error::other)?;
        command.arg("--host").arg(&*quoted);
    }
    command.args(["system", "dial-stdio"]);
    // In a process group of its own, ssh survives a Ctrl-C, after which the run still has files to fetch.
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .process_group(0)
        .kill_on_drop(true);
    Ok(command)
}

/// Carries one connection over a new ssh process, until that process exits.
async fn serve_by_ssh(ssh: &Ssh, local: &mut UnixStream) -> io::Result<()> {
    let mut child =
        ssh_command(ssh)?.spawn().map_err(|error| io::Error::other(format!("cannot run ssh: {error}")))?;
    let mut input = child.stdin.take().ok_or(io::ErrorKind::BrokenPipe)?;
    let mut output = child.stdout.take().ok_or(io::ErrorKind::BrokenPipe)?;
    let mut errors = child.stderr.take().ok_or(io::ErrorKind::BrokenPipe)?;
    let (mut from_local, mut to_local) = local.split();
    let outward = async move {
        let _ = tokio::io::copy(&mut from_local, &mut input).await;
        // Closing the pipe tells ssh that there is no more input.
        drop(input);
        std::future::pending().await
    };
    let mut stderr_text = Vec::new();
    let read_errors = async {
        let _ = (&mut errors).take(MAX_STDERR_BYTES).read_to_end(&mut stderr_text).await;
        let _ = tokio::io::copy(&mut errors, &mut tokio::io::sink()).await;
        std::future::pending().await
    };
    let inward = async {
        tokio::io::copy(&mut output, &mut to_local).await?;
        child.wait().await
    };
    // Only `inward` ever finishes, so the connection lasts until ssh has exited.
    let status = tokio::select! {
        biased;
        never = read_errors => never,
        never = outward => never,
        status = inward => status,
    }?;
    let stderr_text = String::from_utf8_lossy(&stderr_text);
    if status.success() {
        Ok(())
    } else {
        Err(io::Error::other(format!("ssh ended with {status}: {}", stderr_text.trim())))
    }
}

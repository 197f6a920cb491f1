//! The Unix socket at which the Maelstrom nodes of one engine reach their shim.
//!
//! The nodes' control channels are not used for messages, because those channels pass through the engine, and
//! perhaps across a network, which would delay every message.

use std::io::{self, Read};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::sync::Arc;

use super::protocol::NodeSecret;
use crate::control::{CommandSender, read_reports, small_thread};
use crate::shim::MessageShim;

/// Starts a thread that accepts connections at `path`, and joins each to the shim.
///
/// A user's program can open the socket too. So a connection must start with the secret of one node, and can
/// then send and receive only as that node.
pub(super) fn serve(path: &Path, shim: MessageShim, secrets: Vec<NodeSecret>) -> io::Result<()> {
    let listener = UnixListener::bind(path)?;
    let secrets: Arc<[NodeSecret]> = secrets.into();
    small_thread("message socket".into()).spawn(move || {
        for stream in listener.incoming().flatten() {
            let shim = shim.clone();
            let secrets = secrets.clone();
            let _ = small_thread("messages".into()).spawn(move || serve_connection(stream, &shim, &secrets));
        }
    })?;
    Ok(())
}

/// Passes one node's reports to the shim, until the stream closes or has an invalid line.
fn serve_connection(mut stream: UnixStream, shim: &MessageShim, secrets: &[NodeSecret]) -> io::Result<()> {
    let mut secret = NodeSecret::default();
    stream.read_exact(&mut secret)?;
    let node =
        secrets.iter().position(|known| *known == secret).ok_or(io::ErrorKind::PermissionDenied)? as u16;
    let commands = CommandSender::spawn(node, stream.try_clone()?)?;
    let mut connection = shim.connect(node, commands);
    for report in read_reports(stream).map_while(Result::ok) {
        // Only reports about messages belong on this socket, so any other is ignored.
        connection.intercept(report);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::net::Shutdown;

    use tickline_plan::Plan;

    use super::*;

    #[test]
    fn only_a_nodes_secret_opens_a_connection() {
        let plan =
            Plan::parse("cluster.command = ['node']\nworkload.kind = 'echo'", "test".as_ref(), &[]).unwrap();
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("socket");
        serve(&path, MessageShim::new(&plan, None).unwrap(), vec![[1; 32]]).unwrap();
        let reply_to = |secret: NodeSecret| {
            let report = b"{\"Messages\":{\"Stopping\":{\"now_ns\":0}}}\n";
            let mut stream = UnixStream::connect(&path).unwrap();
            stream.write_all(&[&secret[..], report].concat()).unwrap();
            let _ = stream.shutdown(Shutdown::Write);
            io::read_to_string(stream).unwrap_or_default()
        };
        assert_eq!(reply_to([2; 32]), "");
        assert_eq!(reply_to([1; 32]), "\"Stop\"\n");
    }
}

//! The Unix socket at which the Maelstrom nodes of one engine reach their shim.
//!
//! Their control channels pass through the engine, and perhaps across a network, which would delay every message.

use std::io::{self, Read};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::sync::Arc;

use crate::control::{self, CommandSender};
use crate::shim::MessageShim;

/// A program can open the socket too. So a connection starts with the secret of one node, and speaks only for that.
pub(super) fn serve(path: &Path, shim: MessageShim, secrets: Vec<[u8; 32]>) -> io::Result<()> {
    let listener = UnixListener::bind(path)?;
    let secrets: Arc<[_]> = secrets.into();
    control::thread("message socket".into()).spawn(move || {
        for stream in listener.incoming().flatten() {
            let shim = shim.clone();
            let secrets = secrets.clone();
            let _ = control::thread("messages".into()).spawn(move || carry(stream, &shim, &secrets));
        }
    })?;
    Ok(())
}

fn carry(mut stream: UnixStream, shim: &MessageShim, secrets: &[[u8; 32]]) -> io::Result<()> {
    let mut secret = [0; 32];
    stream.read_exact(&mut secret)?;
    let node =
        secrets.iter().position(|known| *known == secret).ok_or(io::ErrorKind::PermissionDenied)? as u16;
    let mut connection = shim.connect(node, CommandSender::open(node, stream.try_clone()?)?);
    control::reports(stream).map_while(Result::ok).for_each(|report| drop(connection.intercept(report)));
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::net::Shutdown;

    use super::*;
    use tickline_plan::Plan;

    #[test]
    fn only_a_nodes_secret_opens_a_connection() {
        let plan = Plan::parse("cluster.command = ['node']\nworkload.kind = 'echo'", "test", &[]).unwrap();
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("socket");
        serve(&path, MessageShim::new(&plan, None).unwrap(), vec![[1; 32]]).unwrap();
        let answer = |secret: [u8; 32]| {
            let mut stream = UnixStream::connect(&path).unwrap();
            stream
                .write_all(&[&secret[..], b"{\"Messages\":{\"Stopping\":{\"now_ns\":0}}}\n"].concat())
                .unwrap();
            let _ = stream.shutdown(Shutdown::Write);
            io::read_to_string(stream).unwrap_or_default()
        };
        assert_eq!([answer([2; 32]), answer([1; 32])], ["", "\"Stop\"\n"]);
    }
}

//! A tunnel that carries a device's IP packets inside UDP datagrams, for a shim that cannot read the device.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;

use nix::sys::socket::{setsockopt, sockopt};

use crate::Device;
use crate::ip::destination_member;

impl Device {
    /// Carries the device's packets inside datagrams, to and from a [`Mesh`](crate::Mesh), for as long as
    /// this process lives.
    pub fn tunnel(self: &Arc<Self>, socket: UdpSocket, stand_ins: Vec<SocketAddr>) -> io::Result<()> {
        setsockopt(&socket, sockopt::RcvBuf, &(16 << 20))?;
        let outward = self.clone();
        let inward = self.clone();
        let outlet = socket.try_clone()?;
        let known = stand_ins.clone();
        std::thread::Builder::new().name("tunnel out".into()).spawn(move || {
            let mut packet = vec![0; 1 << 16];
            while let Ok(length) = (&outward.packets).read(&mut packet) {
                if let Some(stand_in) =
                    destination_member(&packet[..length]).and_then(|member| stand_ins.get(member))
                {
                    let _ = outlet.send_to(&packet[..length], stand_in);
                }
            }
        })?;
        std::thread::Builder::new().name("tunnel in".into()).spawn(move || {
            let mut packet = vec![0; 1 << 16];
            while let Ok((length, source)) = socket.recv_from(&mut packet) {
                if known.contains(&source) {
                    let _ = (&inward.packets).write(&packet[..length]);
                }
            }
        })?;
        Ok(())
    }
}

//! A tunnel that carries a device's IP packets inside UDP datagrams, for a shim that cannot read the device.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;

use nix::sys::socket::{setsockopt, sockopt};

use crate::Device;
use crate::ip::destination_member;

const RECEIVE_BUFFER_BYTES: usize = 16 << 20;
const MAX_PACKET_BYTES: usize = 1 << 16;

impl Device {
    /// Carries the device's packets inside datagrams, to and from a [`Mesh`](crate::Mesh), for as long as
    /// this process lives. `stand_ins` are the mesh's [stand-ins](crate::Mesh::stand_ins). Broadcast and
    /// multicast packets are not carried.
    pub fn tunnel(self: &Arc<Self>, socket: UdpSocket, stand_ins: Vec<SocketAddr>) -> io::Result<()> {
        setsockopt(&socket, sockopt::RcvBuf, &RECEIVE_BUFFER_BYTES)?;
        let send_outgoing = {
            let device = Arc::clone(self);
            let socket = socket.try_clone()?;
            let stand_ins = stand_ins.clone();
            move || device.send_outgoing(&socket, &stand_ins)
        };
        std::thread::Builder::new().name("tunnel out".into()).spawn(send_outgoing)?;
        let device = Arc::clone(self);
        let receive_incoming = move || device.receive_incoming(&socket, &stand_ins);
        std::thread::Builder::new().name("tunnel in".into()).spawn(receive_incoming)?;
        Ok(())
    }

    /// Sends each packet from the device to the stand-in of the member that it is for.
    fn send_outgoing(&self, socket: &UdpSocket, stand_ins: &[SocketAddr]) {
        let mut buffer = vec![0; MAX_PACKET_BYTES];
        while let Ok(length) = (&self.packets).read(&mut buffer) {
            let packet = &buffer[..length];
            if let Some(member) = destination_member(packet)
                && let Some(stand_in) = stand_ins.get(member)
            {
                let _ = socket.send_to(packet, stand_in);
            }
        }
    }

    /// Writes each datagram that comes from a stand-in to the device.
    fn receive_incoming(&self, socket: &UdpSocket, stand_ins: &[SocketAddr]) {
        let mut buffer = vec![0; MAX_PACKET_BYTES];
        while let Ok((length, source)) = socket.recv_from(&mut buffer) {
            if stand_ins.contains(&source) {
                let _ = (&self.packets).write(&buffer[..length]);
            }
        }
    }
}

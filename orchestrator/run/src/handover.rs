//! Passing a node's network device to the shim, which is in another namespace, over a Unix socket.

use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd};

use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};
use tickline_netem::Device;

/// `text` is a warning to go with the device, or says why there is none.
pub(crate) fn send(socket: impl AsFd, device: Option<Device>, text: &str) -> io::Result<()> {
    let descriptors = device.map(Device::into_descriptors);
    let numbers = descriptors.as_ref().map(|pair| pair.each_ref().map(AsRawFd::as_raw_fd));
    let control: Vec<_> = numbers.iter().map(|pair| ControlMessage::ScmRights(pair)).collect();
    // Descriptors need at least one byte to travel with.
    let line = format!("{text}\n");
    sendmsg::<()>(
        socket.as_fd().as_raw_fd(),
        &[IoSlice::new(line.as_bytes())],
        &control,
        MsgFlags::empty(),
        None,
    )?;
    Ok(())
}

/// If the other end closed without a word, there is no device and the text is empty.
pub(crate) fn receive(socket: impl AsFd) -> io::Result<(Option<Device>, String)> {
    let mut text = [0; 1024];
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(2))];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    let received = rustix::io::retry_on_intr(|| {
        recvmsg(&socket, &mut [IoSliceMut::new(&mut text)], &mut control, RecvFlags::CMSG_CLOEXEC)
    })?;
    let descriptors = control.drain().find_map(|message| match message {
        RecvAncillaryMessage::ScmRights(descriptors) => descriptors.collect::<Vec<_>>().try_into().ok(),
        _ => None,
    });
    let text = String::from_utf8_lossy(&text[..received.bytes]).trim_end().to_owned();
    Ok((descriptors.map(Device::from_descriptors), text))
}

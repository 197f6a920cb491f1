//! Passes a node's network device over a Unix socket to the shim, which is in another namespace.

use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd};

use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};
use rustix::io::retry_on_intr;
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};
use tickline_netem::Device;

const MAX_TEXT_BYTES: usize = 1024;

/// Sends a device and a line of text. The text is a warning about the device, or says why there is no device.
pub(crate) fn send(socket: impl AsFd, device: Option<Device>, text: &str) -> io::Result<()> {
    // The descriptors must stay open until the message has been sent.
    let descriptors = device.map(Device::into_descriptors);
    let raw_descriptors = descriptors.as_ref().map(|pair| pair.each_ref().map(AsRawFd::as_raw_fd));
    let rights = raw_descriptors.as_ref().map(|pair| ControlMessage::ScmRights(pair));
    // Descriptors can travel only with at least one byte of data, which the newline ensures.
    let line = format!("{text}\n");
    let data = [IoSlice::new(line.as_bytes())];
    sendmsg::<()>(socket.as_fd().as_raw_fd(), &data, rights.as_slice(), MsgFlags::empty(), None)?;
    Ok(())
}

/// Receives what [`send`] sent. If the other end closed without sending, there is no device and the text is
/// empty.
pub(crate) fn receive(socket: impl AsFd) -> io::Result<(Option<Device>, String)> {
    let mut text = [0; MAX_TEXT_BYTES];
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(2))];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    let received = retry_on_intr(|| {
        recvmsg(&socket, &mut [IoSliceMut::new(&mut text)], &mut control, RecvFlags::CMSG_CLOEXEC)
    })?;
    let device = control.drain().find_map(device_in);
    let text = String::from_utf8_lossy(&text[..received.bytes]).trim_end().to_owned();
    Ok((device, text))
}

/// Returns the device that a control message carries, if the message holds exactly two descriptors.
fn device_in(message: RecvAncillaryMessage<'_>) -> Option<Device> {
    let RecvAncillaryMessage::ScmRights(descriptors) = message else { return None };
    let pair = descriptors.collect::<Vec<_>>().try_into().ok()?;
    Some(Device::from_descriptors(pair))
}

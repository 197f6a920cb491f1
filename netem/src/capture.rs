//! Delivered packets as a pcap file.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::net::{SocketAddr, SocketAddrV4};
use std::path::Path;
use std::time::SystemTime;

use crate::conditions::HEADER_BYTES;

const NANOSECOND_MAGIC: u32 = 0xA1B2_3C4D;
const VERSION_2_4: u32 = 4 << 16 | 2;
const RAW_IPV4: u32 = 228;
const MAX_BYTES: usize = 1 << 30;

pub(crate) struct Capture {
    file: BufWriter<File>,
    written: usize,
}

impl Capture {
    pub(crate) fn create(path: &Path) -> io::Result<Self> {
        let mut file = BufWriter::new(File::create(path)?);
        file.write_all(
            [NANOSECOND_MAGIC, VERSION_2_4, 0, 0, 65_535, RAW_IPV4].map(u32::to_le_bytes).as_flattened(),
        )?;
        Ok(Self { file, written: 0 })
    }

    pub(crate) fn write_datagram(
        &mut self,
        from: SocketAddr,
        to: SocketAddr,
        ecn: u8,
        payload: &[u8],
    ) -> io::Result<()> {
        let (SocketAddr::V4(from), SocketAddr::V4(to)) = (from, to) else {
            return Err(io::Error::other("only IPv4 can be captured"));
        };
        let headers = headers(from, to, ecn, (HEADER_BYTES + payload.len()) as u16).map(u16::to_be_bytes);
        self.write_packet(&[headers.as_flattened(), payload])
    }

    pub(crate) fn write_packet(&mut self, parts: &[&[u8]]) -> io::Result<()> {
        let length: usize = parts.iter().map(|part| part.len()).sum();
        self.written += length;
        if self.written > MAX_BYTES {
            return Err(io::Error::other("it reached its limit of 1 GiB"));
        }
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let record = [now.as_secs() as u32, now.subsec_nanos(), length as u32, length as u32];
        self.file.write_all(record.map(u32::to_le_bytes).as_flattened())?;
        parts.iter().try_for_each(|part| self.file.write_all(part))
    }

    pub(crate) fn finish(mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// An IPv4 header and a UDP header with no checksum, as 16-bit words.
fn headers(from: SocketAddrV4, to: SocketAddrV4, ecn: u8, length: u16) -> [u16; HEADER_BYTES / 2] {
    let [source, target] =
        [from, to].map(|address| address.ip().to_bits()).map(|ip| [(ip >> 16) as u16, ip as u16]);
    let (do_not_fragment, ttl_and_udp) = (0x4000, 64 << 8 | 17);
    let mut words = [0; HEADER_BYTES / 2];
    words[..5].copy_from_slice(&[0x4500 | u16::from(ecn), length, 0, do_not_fragment, ttl_and_udp]);
    words[6..10].copy_from_slice([source, target].as_flattened());
    words[5] = crate::ip::checksum(&words);
    words[10..13].copy_from_slice(&[from.port(), to.port(), length - 20]);
    words
}

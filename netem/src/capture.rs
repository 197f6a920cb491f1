//! Writes delivered packets to a pcap file.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::net::{SocketAddr, SocketAddrV4};
use std::path::Path;
use std::time::SystemTime;

use crate::conditions::HEADER_BYTES;
use crate::ip::{IPV4_HEADER_BYTES, checksum};

const NANOSECOND_MAGIC: u32 = 0xA1B2_3C4D;
const VERSION_2_4: u32 = 4 << 16 | 2;
const SNAPSHOT_LENGTH: u32 = 65_535;
/// The link type whose packets start with an IPv4 or an IPv6 header.
const RAW_IP: u32 = 101;
const MAX_BYTES: usize = 1 << 30;

pub(crate) struct Capture {
    file: BufWriter<File>,
    written_bytes: usize,
}

impl Capture {
    pub(crate) fn create(path: &Path) -> io::Result<Self> {
        let mut file = BufWriter::new(File::create(path)?);
        // The two zeros are reserved fields.
        let file_header = [NANOSECOND_MAGIC, VERSION_2_4, 0, 0, SNAPSHOT_LENGTH, RAW_IP];
        file.write_all(file_header.map(u32::to_le_bytes).as_flattened())?;
        Ok(Self { file, written_bytes: 0 })
    }

    /// Writes a UDP payload, with IPv4 and UDP headers made up for it.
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

    /// Writes one IP packet, whose bytes are the `parts` joined together.
    pub(crate) fn write_packet(&mut self, parts: &[&[u8]]) -> io::Result<()> {
        let length: usize = parts.iter().map(|part| part.len()).sum();
        self.written_bytes += length;
        if self.written_bytes > MAX_BYTES {
            return Err(io::Error::other("it reached its limit of 1 GiB"));
        }
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let record = [now.as_secs() as u32, now.subsec_nanos(), length as u32, length as u32];
        self.file.write_all(record.map(u32::to_le_bytes).as_flattened())?;
        for part in parts {
            self.file.write_all(part)?;
        }
        Ok(())
    }

    pub(crate) fn finish(mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// Makes an IPv4 header, and a UDP header with no checksum, as 16-bit words. `length` is that of the whole
/// packet.
fn headers(from: SocketAddrV4, to: SocketAddrV4, ecn: u8, length: u16) -> [u16; HEADER_BYTES / 2] {
    const VERSION_4_AND_HEADER_LENGTH: u16 = 0x4500;
    const DO_NOT_FRAGMENT: u16 = 0x4000;
    const TTL_64_AND_UDP: u16 = 64 << 8 | 17;
    let mut words = [0; HEADER_BYTES / 2];
    words[0] = VERSION_4_AND_HEADER_LENGTH | u16::from(ecn);
    words[1] = length;
    words[3] = DO_NOT_FRAGMENT;
    words[4] = TTL_64_AND_UDP;
    words[6..8].copy_from_slice(&ip_words(from));
    words[8..10].copy_from_slice(&ip_words(to));
    words[5] = checksum(&words[..10]);

    words[10] = from.port();
    words[11] = to.port();
    words[12] = length - IPV4_HEADER_BYTES as u16;
    words
}

fn ip_words(address: SocketAddrV4) -> [u16; 2] {
    let bits = address.ip().to_bits();
    [(bits >> 16) as u16, bits as u16]
}

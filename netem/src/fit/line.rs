//! What one line of `ping`'s output means.
//!
//! Windows and iputils translate their words, and Windows saves them in a code page that the file does not name. So
//! lines are told apart by their ASCII punctuation, and by the few words that are never translated.

use std::net::IpAddr;

/// A round trip as `ping` printed it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Reading {
    pub(super) ms: f64,
    /// The true time is within half of this step of `ms`.
    pub(super) step_ms: f64,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Reply {
    /// Windows prints no sequence numbers.
    pub(super) sequence: Option<u16>,
    /// The time is missing if the line was cut short, or if the packet was too small to hold a timestamp.
    pub(super) reading: Option<Reading>,
    pub(super) host: Option<IpAddr>,
    pub(super) is_duplicate: bool,
}

/// The closing statistics of a run.
#[derive(Clone, Copy, Debug)]
pub(super) struct Totals {
    pub(super) sent: u32,
    pub(super) received: u32,
    /// Only iputils says how long the run took.
    pub(super) duration_ms: Option<u32>,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Line {
    Reply(Reply),
    /// Several replies, whose line breaks were lost.
    JoinedReplies,
    /// An error or a timeout that names a ping. Its reply may still come.
    Unanswered {
        sequence: u16,
    },
    /// The first line of a run, on any system but Windows.
    UnixHeader {
        first_sequence: u16,
    },
    UnixTotals {
        totals: Totals,
        first_sequence: u16,
    },
    /// A line that ends in a colon. If a ping follows it directly, it is the first line of a run on Windows.
    Heading,
    /// A line that ends in a full stop. Among the replies of Windows, it is an error or a timeout.
    Sentence,
    WindowsTotals(Totals),
    Other,
}

/// A number that directly follows `=` or `<`, as in `time=12.3 ms`.
struct Field<'a> {
    before: &'a str,
    is_upper_bound: bool,
    number: &'a str,
    after: &'a str,
}

impl Field<'_> {
    fn has_key(&self, keys: &[&str]) -> bool {
        keys.iter().any(|key| self.before.ends_with(key))
    }

    fn is_sequence(&self) -> bool {
        self.has_key(&["seq", "icmp_req"])
    }

    fn is_hop_limit(&self) -> bool {
        self.has_key(&["ttl", "hlim"])
    }

    /// Spanish Windows cuts `ms` to `m`, and some languages write it in their own script.
    fn is_time(&self) -> bool {
        let has_unit = self.after.trim_start().starts_with(|c: char| c == 'm' || !c.is_ascii());
        has_unit && !self.is_sequence() && !self.is_hop_limit()
    }

    fn reading(&self) -> Option<Reading> {
        let number = self.number.replace(',', ".");
        let ms: f64 = number.parse().ok()?;
        if self.is_upper_bound {
            return Some(Reading { ms: ms / 2.0, step_ms: ms });
        }
        let decimals = number.split_once('.').map_or(0, |(_, decimals)| decimals.len());
        Some(Reading { ms, step_ms: 0.1f64.powi(decimals.min(6) as i32) })
    }
}

/// `previous` is the last line before this one that was not blank.
pub(super) fn classify(line: &str, previous: &str) -> Line {
    let original = line.trim();
    let line = &original.to_ascii_lowercase();
    if let Some(ping) = ping(line) {
        ping
    } else if let Some(totals) = unix_totals(line, previous) {
        // iputils counts from 1, and writes "3 received". The others count from 0, and write "3 packets received".
        Line::UnixTotals { totals, first_sequence: u16::from(!line.contains("packets received")) }
    } else if let Some(totals) = windows_totals(line) {
        Line::WindowsTotals(totals)
    } else if original.contains("PING6(") {
        Line::UnixHeader { first_sequence: 0 }
    } else if original.contains("PING ") && line.contains('(') && !line.ends_with(':') {
        Line::UnixHeader { first_sequence: u16::from(!line.contains("): ")) }
    } else if line.ends_with([':', '：']) {
        Line::Heading
    } else if is_sentence(line) {
        Line::Sentence
    } else {
        Line::Other
    }
}

fn ping(line: &str) -> Option<Line> {
    let fields = fields(line);
    let hop_limits = fields.iter().filter(|field| field.is_hop_limit()).count();
    if hop_limits > 1 {
        return Some(Line::JoinedReplies);
    }
    let sequence = match fields.iter().find(|field| field.is_sequence()) {
        Some(field) => leading_number(field.number),
        None => line.split_once("icmp_seq ").and_then(|(_, rest)| leading_number(rest)),
    };
    // The number on the wire has 16 bits, though macOS prints a wider one for a timeout.
    let sequence = sequence.map(|(number, _)| number as u16);
    let reading = fields.iter().rfind(|field| field.is_time()).and_then(Field::reading);
    let host = host(line);
    // Windows prints no hop limit for IPv6.
    let is_reply = match sequence {
        Some(_) => (hop_limits == 1 || reading.is_some()) && !line.contains("bad checksum"),
        None => reading.is_some() && (hop_limits == 1 || host.is_some()),
    };
    if is_reply {
        Some(Line::Reply(Reply { sequence, reading, host, is_duplicate: line.contains("dup!") }))
    } else {
        sequence.map(|sequence| Line::Unanswered { sequence })
    }
}

fn fields(line: &str) -> Vec<Field<'_>> {
    let mut fields = Vec::new();
    for (at, sign) in line.match_indices(['=', '<']) {
        let rest = &line[at + 1..];
        if rest.starts_with(|c: char| c.is_ascii_digit()) {
            let end = rest.find(|c: char| !c.is_ascii_digit() && c != '.' && c != ',').unwrap_or(rest.len());
            let (number, after) = rest.split_at(end);
            fields.push(Field { before: &line[..at], is_upper_bound: sign == "<", number, after });
        }
    }
    fields
}

/// Returns the last address on the line, because a host name before it may look like an address too.
fn host(line: &str) -> Option<IpAddr> {
    line.rsplit([' ', '\t', '(', ')', ',', '%'])
        .find_map(|word| word.strip_suffix(':').unwrap_or(word).parse().ok())
}

/// Returns the whole number that `text` starts with, and the text after it.
fn leading_number(text: &str) -> Option<(u32, &str)> {
    let text = text.trim_start();
    let (digits, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    Some((digits.parse().ok()?, rest))
}

fn last_number(text: &str) -> Option<u32> {
    text.rsplit(|c: char| !c.is_ascii_digit()).find(|digits| !digits.is_empty())?.parse().ok()
}

/// Reads `5 packets transmitted, 4 received, 20% packet loss, time 4005ms`, which follows `--- HOST ... ---`.
fn unix_totals(line: &str, previous: &str) -> Option<Totals> {
    let is_translated_totals = previous.trim_end().ends_with(" ---") && line.contains('%');
    if !line.contains("transmitted,") && !is_translated_totals {
        return None;
    }
    let mut parts = line.split([',', '，']);
    let sent = last_number(parts.next()?)?;
    let received = last_number(parts.next()?)?;
    let duration_ms = parts.next_back().filter(|part| part.ends_with("ms")).and_then(last_number);
    Some(Totals { sent, received, duration_ms })
}

/// Reads `Packets: Sent = 4, Received = 3, Lost = 1 (25% loss),`. The line of times differs by having units.
fn windows_totals(line: &str) -> Option<Totals> {
    let numbers: Option<Vec<_>> = line.split('=').skip(1).map(leading_number).collect();
    let [(sent, _), (received, _), (lost, rest)] = numbers?[..] else { return None };
    let has_unit = !rest.is_empty() && !rest.trim_start().starts_with(['(', '（', ',']);
    let adds_up = received.checked_add(lost) == Some(sent);
    (adds_up && !has_unit).then_some(Totals { sent, received, duration_ms: None })
}

/// In a code page for Chinese or Japanese, a full stop is two bytes, of which the second may be ASCII.
fn is_sentence(line: &str) -> bool {
    let has_stop = line.ends_with('.') || line.chars().rev().take(2).any(|c| !c.is_ascii());
    has_stop && !line.contains('=') && !line.ends_with([')', ',']) && !line.ends_with("...")
}

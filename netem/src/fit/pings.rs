//! Puts the lines of `ping`'s output together: which pings were answered, and how fast.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use super::line::{Line, Reading, Reply, Totals, classify};
use crate::Invalid;

/// This bounds memory, since one line can stand for any number of lost pings.
const MAX_PINGS: usize = 10_000_000;
/// A round trip crosses two links, and the maximum delay of each is 300 s.
const MAX_ROUND_TRIP_MS: f64 = 600_000.0;
/// A reply that is more than this many pings late is rarer than a new run with its first line missing.
const MAX_LATENESS: i64 = 100;

/// The pings of one or more runs of `ping`.
#[derive(Debug, Default)]
pub struct Pings {
    /// Whether each ping was answered, for each run, in the order of sending.
    pub(super) runs: Vec<Vec<bool>>,
    /// The round trip of each ping's first reply, in the order of sending.
    pub(super) readings: Vec<Reading>,
    pub(super) duplicates: usize,
    pub(super) out_of_order: usize,
    /// The number of pings that were left out, because `ping` may have stopped before they could be answered.
    pub(super) in_flight: usize,
    pub(super) hosts: BTreeSet<IpAddr>,
    sent: usize,
}

impl Pings {
    /// Reads the output of the `ping` of iputils, BusyBox, macOS or Windows. Any other lines are skipped.
    pub fn read(text: &str) -> Result<Self, Invalid> {
        let mut reader = Reader::default();
        let mut previous = "";
        let mut line_number = 0;
        let at_line = |number, why| Invalid(format!("line {number}: {why}"));
        for (index, line) in text.lines().enumerate().filter(|(_, line)| !line.trim().is_empty()) {
            line_number = index + 1;
            reader.handle_line(classify(line, previous)).map_err(|why| at_line(line_number, why))?;
            previous = line;
        }
        reader.finish_run().map_err(|why| at_line(line_number, why))?;
        Ok(reader.pings)
    }

    /// Returns the number of pings, whether answered or lost.
    pub fn sent(&self) -> usize {
        self.sent
    }

    /// Returns the number of pings that got a reply.
    pub fn answered(&self) -> usize {
        self.runs.iter().flatten().filter(|is_answered| **is_answered).count()
    }
}

/// One run of `ping`. A ping's position is its sequence number, continued past each wrap-around.
#[derive(Default)]
struct Run {
    replies: BTreeMap<i64, Option<Reading>>,
    /// The lowest and the highest position that any line has named.
    seen: Option<(i64, i64)>,
    /// The position of the run's first ping, if the file is known to hold the start of the run.
    first: Option<i64>,
    /// Whether the lines have sequence numbers, so that a lost ping need not have a line.
    is_numbered: bool,
    /// The number of pings that the closing statistics count.
    sent: Option<u32>,
    interval_ms: Option<f64>,
}

impl Run {
    /// Returns the position that has this sequence number and is nearest to the latest ping.
    fn position_of(&self, sequence: u16) -> i64 {
        match self.seen {
            Some((_, highest)) => highest + i64::from(sequence.wrapping_sub(highest as u16) as i16),
            None => sequence.into(),
        }
    }

    fn next_position(&self) -> i64 {
        self.seen.map_or(0, |(_, highest)| highest + 1)
    }

    fn see(&mut self, position: i64) {
        let (lowest, highest) = self.seen.unwrap_or((position, position));
        self.seen = Some((lowest.min(position), highest.max(position)));
    }

    /// Whether a reply that is not marked as a duplicate must belong to another run.
    fn is_restarted_by(&self, sequence: u16) -> bool {
        let position = self.position_of(sequence);
        let is_far_back = self.first.is_none() && position + MAX_LATENESS < self.next_position();
        self.replies.contains_key(&position) || (sequence <= 1 && is_far_back)
    }

    /// Returns how many pings may have been on their way when `ping` stopped.
    fn max_in_flight(&self) -> i64 {
        let mut times_ms: Vec<f64> = self.replies.values().flatten().map(|reading| reading.ms).collect();
        times_ms.sort_by(f64::total_cmp);
        match (times_ms.get(times_ms.len() * 9 / 10), self.interval_ms) {
            (Some(slow_ms), Some(interval_ms)) => (slow_ms / interval_ms).round() as i64,
            (None, _) | (_, None) => 0,
        }
    }
}

#[derive(Default)]
struct Reader {
    pings: Pings,
    run: Run,
    follows_heading: bool,
}

impl Reader {
    fn handle_line(&mut self, line: Line) -> Result<(), String> {
        let follows_heading = std::mem::take(&mut self.follows_heading);
        match line {
            Line::Reply(reply) => self.handle_reply(reply, follows_heading)?,
            Line::JoinedReplies => {
                return Err("this line has several replies; give each a line of its own, as ping does".into());
            }
            Line::Unanswered { sequence } => {
                self.continue_run(true)?;
                self.run.see(self.run.position_of(sequence));
            }
            Line::UnixHeader { first_sequence } => {
                self.finish_run()?;
                self.run.is_numbered = true;
                self.run.first = Some(first_sequence.into());
            }
            Line::UnixTotals { totals, first_sequence } => self.handle_unix_totals(totals, first_sequence)?,
            Line::Heading => self.follows_heading = true,
            Line::Sentence => self.handle_sentence(follows_heading)?,
            Line::WindowsTotals(totals) => self.handle_windows_totals(totals)?,
            Line::Other => {}
        }
        Ok(())
    }

    /// Starts a new run if the current one is from another kind of `ping`.
    fn continue_run(&mut self, is_numbered: bool) -> Result<(), String> {
        if self.run.is_numbered != is_numbered {
            self.finish_run()?;
            self.run.is_numbered = is_numbered;
        }
        Ok(())
    }

    fn handle_reply(&mut self, reply: Reply, follows_heading: bool) -> Result<(), String> {
        if reply.reading.is_some_and(|reading| reading.ms > MAX_ROUND_TRIP_MS) {
            return Err("this round trip is longer than the maximum of 600 s; remove the line".into());
        }
        self.pings.hosts.extend(reply.host);
        if reply.is_duplicate {
            self.pings.duplicates += 1;
            return Ok(());
        }
        if reply.sequence.map_or(follows_heading, |sequence| self.run.is_restarted_by(sequence)) {
            self.finish_run()?;
        }
        self.continue_run(reply.sequence.is_some())?;
        let run = &mut self.run;
        let position = reply.sequence.map_or(run.next_position(), |sequence| run.position_of(sequence));
        if run.replies.last_key_value().is_some_and(|(latest, _)| *latest > position) {
            self.pings.out_of_order += 1;
        }
        run.see(position);
        run.replies.insert(position, reply.reading);
        Ok(())
    }

    /// Windows prints one line for each ping, so any message among its replies is a lost ping.
    fn handle_sentence(&mut self, follows_heading: bool) -> Result<(), String> {
        if self.run.is_numbered {
            return Ok(());
        }
        if follows_heading {
            self.finish_run()?;
        }
        if follows_heading || self.run.seen.is_some() {
            self.run.see(self.run.next_position());
        }
        Ok(())
    }

    fn handle_unix_totals(&mut self, totals: Totals, first_sequence: u16) -> Result<(), String> {
        self.continue_run(true)?;
        let run = &mut self.run;
        let first = run.first.unwrap_or(first_sequence.into());
        let missing = i64::from(totals.received) - run.replies.len() as i64;
        run.interval_ms = totals.duration_ms.map(|ms| f64::from(ms) / (f64::from(totals.sent) - 1.0));
        if missing <= 0 {
            run.first = Some(first);
            run.sent = Some(totals.sent);
        } else if let (None, Some((lowest, highest))) = (run.first, run.seen) {
            // The file has only the end of the run, perhaps after some wrap-arounds.
            let last = run.position_of((first + i64::from(totals.sent) - 1) as u16).max(highest);
            if i64::from(totals.sent) - (last - lowest + 1) < missing {
                return Err(missing_replies(totals, run));
            }
            run.see(last);
        } else {
            return Err(missing_replies(totals, run));
        }
        self.finish_run()
    }

    /// The run may go on, because Ctrl-Break prints the statistics so far.
    fn handle_windows_totals(&mut self, totals: Totals) -> Result<(), String> {
        self.continue_run(false)?;
        let run = &mut self.run;
        // Windows counts an error such as "Destination host unreachable" as received.
        let has_every_reply = totals.received as usize <= run.replies.len();
        if run.seen.is_none() && !has_every_reply {
            return Err(missing_replies(totals, run));
        }
        if has_every_reply || i64::from(totals.sent) <= run.next_position() {
            run.sent = Some(totals.sent);
        }
        Ok(())
    }

    fn finish_run(&mut self) -> Result<(), String> {
        let run = std::mem::take(&mut self.run);
        let latest_reply = run.replies.last_key_value().map(|(position, _)| *position);
        // Without a reply or statistics, the sentences may have been any text.
        if latest_reply.is_none() && run.sent.is_none() && !run.is_numbered {
            return Ok(());
        }
        let lowest = run.seen.map(|(lowest, _)| lowest);
        let first = lowest.into_iter().chain(run.first).min().unwrap_or(0);
        let answered_end = latest_reply.map_or(first, |position| position + 1);
        let mut end = match run.sent.map(|sent| first + i64::from(sent)) {
            Some(end) if end >= answered_end => end,
            Some(_) | None => run.next_position().max(first),
        };
        if end - answered_end <= run.max_in_flight() {
            self.pings.in_flight += (end - answered_end) as usize;
            end = answered_end;
        }
        self.pings.sent += (end - first) as usize;
        if self.pings.sent > MAX_PINGS {
            return Err(format!("there are more pings than the maximum of {MAX_PINGS}; use a shorter run"));
        }
        if end > first {
            self.pings.runs.push((first..end).map(|position| run.replies.contains_key(&position)).collect());
            self.pings.readings.extend(run.replies.values().flatten());
        }
        Ok(())
    }
}

/// The missing lines would otherwise count as lost pings.
fn missing_replies(totals: Totals, run: &Run) -> String {
    format!(
        "these statistics count {} replies, but the file shows {} for that run; \
         save all of ping's output, and run it without -q or -f",
        totals.received,
        run.replies.len()
    )
}

#[cfg(test)]
mod tests {
    use super::Pings;

    /// `runs` has `+` for an answered ping, `-` for a lost one, and a space between runs.
    #[track_caller]
    fn check(text: &str, runs: &str, times_ms: &[f64]) -> Pings {
        let pings = Pings::read(text).unwrap();
        let draw =
            |run: &Vec<bool>| run.iter().map(|is_answered| if *is_answered { '+' } else { '-' }).collect();
        assert_eq!(pings.runs.iter().map(draw).collect::<Vec<String>>().join(" "), runs, "{text}");
        assert_eq!(pings.readings.iter().map(|reading| reading.ms).collect::<Vec<_>>(), times_ms, "{text}");
        pings
    }

    fn replies(sequences: &[u16]) -> String {
        sequences
            .iter()
            .map(|number| format!("64 bytes from ::1: icmp_seq={number} ttl=64 time=2 ms\n"))
            .collect()
    }

    const IPUTILS: &str = "$ ping -D -O -c 7 db
        PING db (192.0.2.1) 56(84) bytes of data.
        [1700000001.000001] no answer yet for icmp_seq=1
        [1700000002.000001] no answer yet for icmp_seq=2
        [1700000002.020001] 64 bytes from db (192.0.2.1): icmp_seq=3 ttl=57 time=20.5 ms
        [1700000002.030001] 64 bytes from db (192.0.2.1): icmp_seq=3 ttl=57 time=30.5 ms (DUP!)
        [1700000002.100001] 64 bytes from db (192.0.2.1): icmp_seq=2 ttl=57 time=1100 ms
        [1700000003.000001] From 192.0.2.254 icmp_seq=4 Destination Host Unreachable
        [1700000004.000001] From 192.0.2.254: icmp_seq=5 Redirect Host(New nexthop: 192.0.2.253)
        [1700000004.000901] 64 bytes from db (192.0.2.1): icmp_seq=5 ttl=57 time=0.900 ms

        --- db ping statistics ---
        7 packets transmitted, 3 received, +1 duplicates, +1 errors, 57.1429% packet loss, time 6006ms
        rtt min/avg/max/mdev = 0.900/287.975/1100.000/468.944 ms, pipe 2\n";

    const WINDOWS: &str = "C:\\>ping -n 6 192.0.2.1

        Pinging 192.0.2.1 with 32 bytes of data:
        Request timed out.
        Reply from 192.0.2.1: bytes=32 time<1ms TTL=128
        Reply from 192.0.2.7: Destination host unreachable.
        Reply from 192.0.2.7: TTL expired in transit.
        Reply from 192.0.2.1: bytes=32 time=14ms TTL=128
        PING: transmit failed. General failure.

        Ping statistics for 192.0.2.1:
            Packets: Sent = 6, Received = 4, Lost = 2 (33% loss),
        Approximate round trip times in milli-seconds:
            Minimum = 0ms, Maximum = 14ms, Average = 7ms
        That was on Monday.\n";

    #[test]
    fn iputils() {
        let pings = check(IPUTILS, "-++-+--", &[1100.0, 20.5, 0.9]);
        assert_eq!((pings.duplicates, pings.out_of_order, pings.hosts.len()), (1, 1, 1));
        let german = "64 Bytes von 192.0.2.1: icmp_seq=2 ttl=57 Zeit=20,5 ms
            --- 192.0.2.1 Ping-Statistiken ---
            3 Pakete übertragen, 1 empfangen, 66,6667% Paketverlust, Zeit 2002ms";
        check(german, "-+-", &[20.5]);
    }

    #[test]
    fn busybox_and_macos_count_from_zero() {
        let busybox = "PING db (192.0.2.1): 56 data bytes
            64 bytes from 192.0.2.1: seq=1 ttl=64 time=0.081 ms
            3 packets transmitted, 1 packets received, 66% packet loss";
        check(busybox, "-+-", &[0.081]);
        let macos = "PING db (192.0.2.1): 56 data bytes
            Request timeout for icmp_seq 0
            92 bytes from 192.0.2.254: Destination Host Unreachable
            Vr HL TOS  Len   ID Flg  off TTL Pro  cks      Src      Dst
            Request timeout for icmp_seq 1
            12:00:02.100000 64 bytes from 192.0.2.1: icmp_seq=1 ttl=64 time=1100.250 ms
            Request timeout for icmp_seq 2
            PING6(56=40+8+8 bytes) ::1 --> ::1
            16 bytes from ::1, icmp_seq=1 hlim=64 time=0.125 ms";
        check(macos, "-+- -+", &[1100.25, 0.125]);
    }

    #[test]
    fn windows_in_any_language() {
        check(WINDOWS, "-+--+-", &[0.5, 14.0]);
        for (reply, timeout) in [
            ("Antwort von 192.0.2.1: Bytes=32 Zeit=9ms TTL=57", "Zeitüberschreitung der Anforderung."),
            ("Réponse de 192.0.2.1 : octets=32 temps=9 ms TTL=57", "Délai d'attente de la demande dépassé."),
            ("Respuesta desde 192.0.2.1: bytes=32 tiempo=9m TTL=57", "Error general."),
            ("Ответ от 192.0.2.1: число байт=32 время=9мс TTL=57", "Заданный узел недоступен."),
            ("192.0.2.1 からの応答: バイト数 =32 時間 =9ms TTL=57", "要求がタイムアウトしました。"),
            ("来自 192.0.2.1 的回复: 字节=32 时间=9ms TTL=57", "请求超时。"),
            ("Reply from fe80::1%12: time=9ms", "Request timed out."),
        ] {
            check(&format!("{reply}\n{timeout}\n{reply}\n{timeout}"), "+-+-", &[9.0, 9.0]);
        }
    }

    #[test]
    fn several_runs_stay_apart() {
        let times_ms = [[0.5, 14.0].as_slice(), &[0.5, 14.0], &[1100.0, 20.5, 0.9], &[0.5, 14.0]].concat();
        check(&[WINDOWS, WINDOWS, IPUTILS, WINDOWS].concat(), "-+--+- -+--+- -++-+-- -+--+-", &times_ms);
        check(&replies(&[1, 2, 1, 3]), "++ +-+", &[2.0; 4]);
        check(&replies(&[500, 501, 1, 2]), "++ ++", &[2.0; 4]);
    }

    #[test]
    fn sequence_numbers_wrap_around() {
        check(&replies(&[65533, 0, 65535, 2]), "+-++-+", &[2.0; 4]);
    }

    #[test]
    fn what_the_file_leaves_out_is_not_loss() {
        let totals = "903 packets transmitted, 900 received, 0.3% packet loss";
        check(&(replies(&[900, 902]) + totals), "+-+-", &[2.0; 2]);
        let error = Pings::read(&(replies(&[1, 902]) + totals)).unwrap_err().to_string();
        assert!(
            error.starts_with("line 3: these statistics count 900 replies, but the file shows 2"),
            "{error}"
        );
        check(&(replies(&[1]) + "64 bytes from ::1: icmp_seq=2 ttl=64 time=1"), "++", &[2.0]);
        let in_flight = replies(&[1, 2]) + "4 packets transmitted, 2 received, 50% packet loss, time 3ms";
        assert_eq!(check(&in_flight, "++", &[2.0; 2]).in_flight, 2);
    }

    #[test]
    fn other_text_has_no_pings_and_absurd_text_is_an_error() {
        check("Notes:\nThe link was slow.\ntimeout=5ms\n", "", &[]);
        for (text, words) in [
            ("4000000000 packets transmitted, 0 received, 100% packet loss".into(), "more pings than"),
            (replies(&[1]).replace("=2 ms", "=9999999 ms"), "longer than the maximum"),
            (replies(&[1, 2]).replace('\n', " "), "several replies"),
        ] {
            assert!(Pings::read(&text).unwrap_err().to_string().contains(words), "{text}");
        }
    }
}

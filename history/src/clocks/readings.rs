//! What every physical clock read at every moment.

use crate::{EventId, History, NodeId, Reset, TrueTime};

/// A clock's error from one reset to the next.
#[derive(Clone, Copy)]
struct Line {
    from: TrueTime,
    events_before: u32,
    error_ns: f64,
    drift: f64,
}

impl Line {
    fn at(self, time: TrueTime) -> f64 {
        self.error_ns + self.drift * time.since(self.from) as f64
    }
}

/// The widest that the clocks were apart.
#[derive(Clone, Copy, Debug)]
pub(super) struct Peak {
    pub(super) skew_ns: u64,
    pub(super) at: TrueTime,
    pub(super) ahead: NodeId,
    pub(super) behind: NodeId,
}

/// The clocks of a run, rebuilt from their rates and resets.
pub struct Readings {
    origin: u64,
    /// For each node, never empty.
    lines: Vec<Vec<Line>>,
}

impl Readings {
    pub fn new(history: &History) -> Self {
        // The log of a node that never started has no clock of its own, and is given a perfect one.
        let origin = history.logs().iter().map(|log| log.header.clock_origin).max().unwrap_or(0);
        let lines = history.logs().iter().map(|log| {
            let line = |from: TrueTime, events_before: u32, reading: u64| Line {
                from,
                events_before,
                error_ns: (i128::from(reading) - i128::from(log.header.clock_origin) - i128::from(from.0))
                    as f64,
                drift: log.header.drift_ppb as f64 / 1e9,
            };
            let resets = log.resets.iter().map(|reset| line(reset.at, reset.events_before, reset.after));
            [line(TrueTime(0), 0, log.header.clock_start)].into_iter().chain(resets).collect()
        });
        Self { origin, lines: lines.collect() }
    }

    /// How far a node's clock was ahead of true time, after any reset at that moment.
    pub fn error_ns(&self, node: NodeId, at: TrueTime) -> f64 {
        self.lines.get(node.index()).map_or(0.0, |lines| line_at(lines, at).at(at))
    }

    /// How far a node's clock was ahead of true time as it stamped an event. A node does several things at one
    /// moment, so a reset at that moment counts only if it came first.
    pub(super) fn error_at_event_ns(&self, id: EventId, at: TrueTime) -> f64 {
        let lines = &self.lines[id.node.index()];
        let begun = lines.partition_point(|line| (line.from, line.events_before) < (at, id.seq));
        lines[begun.saturating_sub(1)].at(at)
    }

    /// The exact widest gap between two clocks from `start` to `end`.
    pub fn largest_skew_ns(&self, start: TrueTime, end: TrueTime) -> u64 {
        self.peak(start, end).skew_ns
    }

    /// The error that a clock would have if it read `reading` at this moment.
    pub(super) fn error_of(&self, reading: u64, at: TrueTime) -> f64 {
        (i128::from(reading) - i128::from(self.origin) - i128::from(at.0)) as f64
    }

    /// How far the reading before a node's `index`-th reset is from what its rate predicts.
    pub(super) fn surprise_ns(&self, node: NodeId, index: usize, reset: &Reset) -> f64 {
        self.error_of(reset.before, reset.at) - self.lines[node.index()][index].at(reset.at)
    }

    /// The exact largest skew from `start` to `end`. Skew is convex between resets, so it peaks just before
    /// or just after one, or at either end.
    pub(super) fn peak(&self, start: TrueTime, end: TrueTime) -> Peak {
        let mut current: Vec<Line> = self.lines.iter().map(|lines| line_at(lines, start)).collect();
        let mut resets: Vec<(usize, Line)> = Vec::new();
        for (node, lines) in self.lines.iter().enumerate() {
            let later = &lines[lines.partition_point(|line| line.from <= start)..];
            resets.extend(later.iter().take_while(|line| line.from <= end).map(|line| (node, *line)));
        }
        resets.sort_by_key(|(_, line)| line.from);
        let wider = |peak: Peak, other: Peak| if other.skew_ns > peak.skew_ns { other } else { peak };
        let mut peak = spread(&current, start);
        for (node, line) in resets {
            peak = wider(peak, spread(&current, line.from));
            current[node] = line;
            peak = wider(peak, spread(&current, line.from));
        }
        wider(peak, spread(&current, end.max(start)))
    }
}

fn line_at(lines: &[Line], at: TrueTime) -> Line {
    lines[lines.partition_point(|line| line.from <= at).saturating_sub(1)]
}

fn spread(lines: &[Line], at: TrueTime) -> Peak {
    let mut ahead = (f64::MIN, NodeId(0));
    let mut behind = (f64::MAX, NodeId(0));
    for (line, node) in lines.iter().zip((0..).map(NodeId)) {
        let error = line.at(at);
        ahead = if error > ahead.0 { (error, node) } else { ahead };
        behind = if error < behind.0 { (error, node) } else { behind };
    }
    Peak { skew_ns: (ahead.0 - behind.0).round() as u64, at, ahead: ahead.1, behind: behind.1 }
}

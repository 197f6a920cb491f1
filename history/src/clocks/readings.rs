//! What every physical clock read at every moment.

use crate::{EventId, History, NodeId, NodeLog, Reset, TrueTime};

/// Readings are whole nanoseconds, so two ways of working one out may differ by this much.
pub(super) const ROUNDING_NS: f64 = 2.0;

/// A clock from one reset to the next, during which its error changes at a steady rate.
#[derive(Clone, Copy)]
struct Segment {
    from: TrueTime,
    /// How many of the node's events came before the segment began.
    events_before: u32,
    /// How far the clock was ahead of true time as the segment began.
    error_ns: f64,
    /// How many nanoseconds the clock gains in each true nanosecond.
    drift: f64,
}

impl Segment {
    fn error_at(self, time: TrueTime) -> f64 {
        self.error_ns + self.drift * time.since(self.from) as f64
    }
}

/// The moment at which the clocks were furthest apart, and the two nodes whose clocks those were.
#[derive(Clone, Copy, Debug)]
pub(super) struct SkewPeak {
    pub(super) skew_ns: u64,
    pub(super) at: TrueTime,
    pub(super) ahead: NodeId,
    pub(super) behind: NodeId,
}

impl SkewPeak {
    fn keep_wider(&mut self, other: Self) {
        if other.skew_ns > self.skew_ns {
            *self = other;
        }
    }
}

/// The clocks of a run, rebuilt from their rates and resets.
pub struct Readings {
    /// What a perfect clock would read as the run began.
    origin: u64,
    /// Each node's segments, in order. Every node has at least one.
    segments: Vec<Vec<Segment>>,
}

impl Readings {
    /// Rebuilds the physical clock of every node in the history.
    pub fn new(history: &History) -> Self {
        // The log of a node that never started has no clock of its own, and is given a perfect one.
        let origin = history.logs().iter().map(|log| log.header.clock_origin).max().unwrap_or(0);
        Self { origin, segments: history.logs().iter().map(segments_of).collect() }
    }

    /// Returns how far a node's clock was ahead of true time, after any reset at that moment. It is zero for a
    /// node that the history does not have.
    pub fn error_ns(&self, node: NodeId, at: TrueTime) -> f64 {
        let Some(segments) = self.segments.get(node.index()) else { return 0.0 };
        segment_at(segments, at).error_at(at)
    }

    /// Returns how far a node's clock was ahead of true time as it stamped an event. A node does several things
    /// at one moment, so a reset at that moment counts only if it came first.
    pub(super) fn error_at_event_ns(&self, id: EventId, at: TrueTime) -> f64 {
        let segments = &self.segments[id.node.index()];
        let begun = segments.partition_point(|segment| (segment.from, segment.events_before) < (at, id.seq));
        segments[begun.saturating_sub(1)].error_at(at)
    }

    /// Returns the exact widest gap between any two clocks from `start` to `end`.
    pub fn largest_skew_ns(&self, start: TrueTime, end: TrueTime) -> u64 {
        self.peak(start, end).skew_ns
    }

    /// Returns the error that a clock would have if it read `reading` at the true time `at`.
    pub(super) fn error_of(&self, reading: u64, at: TrueTime) -> f64 {
        error_from_origin(self.origin, reading, at)
    }

    /// Returns how far the reading before a node's `index`-th reset is from what the clock's rate predicts.
    pub(super) fn deviation_ns(&self, node: NodeId, index: usize, reset: &Reset) -> f64 {
        self.error_of(reset.before, reset.at) - self.segments[node.index()][index].error_at(reset.at)
    }

    /// Finds the exact largest skew from `start` to `end`. Skew is convex between resets, so it peaks just before
    /// or just after one, or at either end.
    pub(super) fn peak(&self, start: TrueTime, end: TrueTime) -> SkewPeak {
        let mut current: Vec<Segment> =
            self.segments.iter().map(|segments| segment_at(segments, start)).collect();
        let mut resets: Vec<(usize, Segment)> = Vec::new();
        for (node, segments) in self.segments.iter().enumerate() {
            let later = &segments[segments.partition_point(|segment| segment.from <= start)..];
            for segment in later.iter().take_while(|segment| segment.from <= end) {
                resets.push((node, *segment));
            }
        }
        resets.sort_by_key(|(_, segment)| segment.from);
        let mut peak = skew_at(&current, start);
        for (node, segment) in resets {
            peak.keep_wider(skew_at(&current, segment.from));
            current[node] = segment;
            peak.keep_wider(skew_at(&current, segment.from));
        }
        peak.keep_wider(skew_at(&current, end.max(start)));
        peak
    }
}

fn error_from_origin(origin: u64, reading: u64, at: TrueTime) -> f64 {
    (i128::from(reading) - i128::from(origin) - i128::from(at.0)) as f64
}

fn segments_of(log: &NodeLog) -> Vec<Segment> {
    let segment = |from: TrueTime, events_before: u32, reading: u64| Segment {
        from,
        events_before,
        error_ns: error_from_origin(log.header.clock_origin, reading, from),
        drift: log.header.drift_ppb as f64 / 1e9,
    };
    let first = segment(TrueTime(0), 0, log.header.clock_start);
    let later = log.resets.iter().map(|reset| segment(reset.at, reset.events_before, reset.after));
    [first].into_iter().chain(later).collect()
}

fn segment_at(segments: &[Segment], at: TrueTime) -> Segment {
    let begun = segments.partition_point(|segment| segment.from <= at);
    segments[begun.saturating_sub(1)]
}

/// Returns the skew at one moment. `current` has the segment that each node's clock is in.
fn skew_at(current: &[Segment], at: TrueTime) -> SkewPeak {
    let mut max_error = f64::MIN;
    let mut min_error = f64::MAX;
    let mut ahead = NodeId(0);
    let mut behind = NodeId(0);
    for (segment, node) in current.iter().zip((0..).map(NodeId)) {
        let error = segment.error_at(at);
        if error > max_error {
            max_error = error;
            ahead = node;
        }
        if error < min_error {
            min_error = error;
            behind = node;
        }
    }
    SkewPeak { skew_ns: (max_error - min_error).round() as u64, at, ahead, behind }
}

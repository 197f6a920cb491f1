//! The one line that shows a run under way.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use tickline_orchestrator::{Progress, Stage};

use super::figures::count;

/// A progress bar on standard error, which clears itself when dropped.
pub(crate) struct ProgressLine(ProgressBar);

impl ProgressLine {
    /// Starts a bar for a run whose load lasts `duration`. Returns `None` unless standard error is a terminal.
    pub(crate) fn start(duration: Duration) -> Option<Self> {
        Self::with_steps(duration.as_millis() as u64)
    }

    fn with_steps(steps: u64) -> Option<Self> {
        let style =
            ProgressStyle::with_template("{prefix:8} [{bar:20}] {wide_msg}").ok()?.progress_chars("=> ");
        let bar = ProgressBar::new(steps).with_style(style).with_finish(ProgressFinish::AndClear);
        if bar.is_hidden() { None } else { Some(Self(bar)) }
    }

    /// Returns a callback that shows the progress of a sweep or a benchmark. The callback takes the number of
    /// finished steps, the total number, and the name of the next step.
    pub(crate) fn for_series() -> impl FnMut(usize, usize, &str) {
        let line = Self::with_steps(0);
        move |done, total, next| {
            let Some(Self(bar)) = &line else { return };
            bar.set_length(total as u64);
            bar.set_prefix(format!("{done}/{total}"));
            bar.set_position(done as u64);
            bar.set_message(super::escape_control_characters(next));
        }
    }

    pub(crate) fn show(&self, progress: &Progress) {
        let stage = match progress.stage {
            Stage::Starting => "starting",
            Stage::Draining => "draining",
            Stage::Judging => "judging",
            Stage::Loading | _ => "running",
        };
        self.0.set_prefix(stage);
        self.0.set_position(progress.elapsed.as_millis() as u64);
        let mut parts = vec![format!("{:.1} s", progress.elapsed.as_secs_f64())];
        if progress.completed > 0 {
            parts.push(format!("{} operations", count(progress.completed)));
        }
        parts.extend(progress.faults.iter().cloned());
        self.0.set_message(parts.join(", "));
    }
}

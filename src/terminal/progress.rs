//! The one line that shows a run under way.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use tickline_orchestrator::{Progress, Stage};

use super::figures::count;

/// It clears itself when dropped.
pub(crate) struct ProgressLine(ProgressBar);

impl ProgressLine {
    /// There is none unless standard error is a terminal.
    pub(crate) fn start(duration: Duration) -> Option<Self> {
        Self::with_steps(duration.as_millis() as u64)
    }

    fn with_steps(steps: u64) -> Option<Self> {
        let style =
            ProgressStyle::with_template("{prefix:8} [{bar:20}] {wide_msg}").ok()?.progress_chars("=> ");
        let bar = ProgressBar::new(steps).with_style(style).with_finish(ProgressFinish::AndClear);
        (!bar.is_hidden()).then_some(Self(bar))
    }

    /// Takes how many steps are done, of how many, and the next.
    pub(crate) fn for_series() -> impl FnMut(usize, usize, &str) {
        let line = Self::with_steps(0);
        move |done, of, next| {
            let Some(Self(bar)) = &line else { return };
            bar.set_length(of as u64);
            bar.set_prefix(format!("{done}/{of}"));
            bar.set_position(done as u64);
            bar.set_message(super::harmless(next));
        }
    }

    pub(crate) fn show(&self, progress: &Progress) {
        self.0.set_prefix(match progress.stage {
            Stage::Starting => "starting",
            Stage::Draining => "draining",
            Stage::Judging => "judging",
            _ => "running",
        });
        self.0.set_position(progress.elapsed.as_millis() as u64);
        let mut parts = vec![format!("{:.1} s", progress.elapsed.as_secs_f64())];
        parts.extend((progress.completed > 0).then(|| format!("{} operations", count(progress.completed))));
        parts.extend(progress.faults.iter().cloned());
        self.0.set_message(parts.join(", "));
    }
}

//! Which backends this host has, according to `tickline doctor`.

use std::io::Write;
use std::sync::LazyLock;

use crate::harness::{CommandOutput, tickline};

static DOCTOR: LazyLock<CommandOutput> = LazyLock::new(|| CommandOutput::of(tickline().arg("doctor")));

/// Whether a backend works here. If not, it prints a notice that the test harness does not capture.
pub(crate) fn has_backend(backend: &str) -> bool {
    let line = DOCTOR.out.lines().find(|line| line.starts_with(backend)).unwrap();
    let is_there = line.split_whitespace().nth(1) == Some("ok");
    if !is_there {
        assert!(std::env::var_os("TICKLINE_EVERY_BACKEND").is_none(), "{}", DOCTOR.out);
        let test = std::thread::current().name().unwrap_or_default().to_owned();
        let notice = format!("LEFT OUT: {test} needs the {backend} backend; see `tickline doctor`\n");
        std::io::stderr().write_all(notice.as_bytes()).unwrap();
    }
    is_there
}

//! Programs that we did not write see the network that was asked for.

use std::path::Path;
use std::process::Command;

use crate::harness::CommandOutput;

#[test]
#[ignore = "needs Python, curl, Redis, iperf3 and the netns backend"]
fn redis_curl_and_iperf3_measure_what_was_asked_for() {
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("scripts/measure-link.py");
    CommandOutput::of(Command::new(script).args(["--quick", super::probe::TICKLINE]))
        .expect(0, "all figures are within");
}

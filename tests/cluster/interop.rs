//! tickline works with other people's QUIC tools.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use crate::harness::{CommandOutput, count, pass};
use crate::proxy::Proxy;

#[test]
#[ignore = "needs a python3 with aioquic"]
fn another_quic_stack_completes_a_transfer_through_loss_and_reordering() {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/interop/aioquic_echo.py");
    let mut python =
        Command::new("python3").arg(script).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(python.stdout.take().unwrap()).lines().map(Result::unwrap);
    let proxy =
        Proxy::start(lines.next().unwrap().parse().unwrap(), &["--tc", "delay 5ms 2ms loss 3% reorder 10%"]);
    writeln!(python.stdin.take().unwrap(), "{}", proxy.address.port()).unwrap();
    assert_eq!(lines.next().as_deref(), Some("echoed 500000 bytes"));
    assert!(python.wait().unwrap().success());
    let statistics = proxy.stop();
    for link in [&statistics["to_server"], &statistics["to_clients"]] {
        assert!(
            count(&link["lost"]) > 0
                && count(&link["reordered"]) > 0
                && link["delivered_bytes"].as_u64() > Some(500_000)
        );
    }
}

#[test]
#[ignore = "needs tshark"]
fn wireshark_decrypts_the_capture_with_the_key_log() {
    let ran = pass(&["workload.kind=mutex", "duration=300ms", "network.delay=1ms", "transport.pcap=true"]);
    let keys = ran.dir.out().join("keys.log");
    assert_eq!(keys.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let stream_frames = |keys: &str| {
        let mut tshark = Command::new("tshark");
        tshark.arg("-r").arg(ran.dir.out().join("packets.pcap")).args(["-d", "udp.port==1-65535,quic"]);
        CommandOutput::of(tshark.args(["-o", &format!("tls.keylog_file:{keys}"), "-Y", "quic.stream_data"]))
            .out
            .lines()
            .count() as u64
    };
    assert_eq!(stream_frames(""), 0);
    assert!(stream_frames(keys.to_str().unwrap()) > ran.number("/operations/completed"));
}

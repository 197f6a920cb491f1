//! `fit` turns the output of `ping` into a profile that the other commands accept.

use std::fs::File;
use std::path::Path;

use tickline_netem::{Conditions, Loss};

use crate::harness::{CommandOutput, TestDir, tickline};

fn fit(path: &Path) -> CommandOutput {
    CommandOutput::of(tickline().arg("fit").arg(path))
}

/// Reads a printed profile as `--profile` does.
#[track_caller]
fn load(dir: &TestDir, fitted: &CommandOutput) -> Conditions {
    fitted.expect(0, "What these pings cannot tell");
    let path = dir.write("fitted.toml", &fitted.out);
    tickline_orchestrator::load_profile(path.to_str().unwrap()).unwrap().0
}

/// Returns Windows' output for 200 pings that take 40 ms on average, of which every fifth ten are lost.
fn windows_pings(before_time: &[u8], after_time: &[u8], timeout: &[u8]) -> Vec<u8> {
    let line = |index: usize| match index / 10 % 5 {
        4 => [timeout, b"\r\n"].concat(),
        _ => [before_time, (36 + index * 4 % 9).to_string().as_bytes(), after_time, b" TTL=57\r\n"].concat(),
    };
    (0..200).flat_map(line).collect()
}

#[test]
fn a_file_in_any_encoding_or_standard_input_gives_a_profile_that_a_config_accepts() {
    let dir = TestDir::of_text("");
    let path = dir.folder.path().join("pings.txt");
    let english = windows_pings(b"Reply from 192.0.2.1: bytes=32 time=", b"ms", b"Request timed out.");
    std::fs::write(&path, &english).unwrap();
    let fitted = CommandOutput::of(tickline().args(["fit", "-"]).stdin(File::open(&path).unwrap()));
    fitted.expect(0, "200 pings, of which 40 got no reply");
    let conditions = load(&dir, &fitted);
    assert!((19_500..20_500).contains(&conditions.delay.as_micros()), "{}", fitted.out);
    assert!(matches!(conditions.loss, Loss::GilbertElliott { .. }), "{}", fitted.out);
    let config = dir.write("uses.toml", "workload.kind = 'kv'\nnetwork.profile = './fitted.toml'");
    CommandOutput::of(tickline().arg("validate").arg(config)).expect(0, "gilbert-elliott");

    let utf16 = [0xff, 0xfe].into_iter().chain(english.iter().flat_map(|byte| [*byte, 0])).collect();
    // These are Russian in code page 866, part of which happens to be valid UTF-8, and Japanese in Shift JIS.
    let russian = windows_pings(
        b"\x8e\xe2\xa2\xa5\xe2 192.0.2.1: \xa2\xe0\xa5\xac\xef=",
        b"\xac\xe1",
        b"\x91\xa1\xae\xa9.",
    );
    let japanese = windows_pings(b"192.0.2.1: \x8e\x9e\x8a\xd4 =", b"ms", b"\x82\xb5\x82\xbd\x81\x42");
    for bytes in [english, utf16, russian, japanese] {
        std::fs::write(&path, bytes).unwrap();
        assert_eq!(fit(&path).out, fitted.out);
    }
}

#[test]
fn a_file_without_enough_pings_is_refused() {
    let dir = TestDir::of_text("");
    for (text, words) in [
        ("", "pings.txt: found no pings; save the output of `ping"),
        ("delay = \"20ms\"", "found no pings"),
        ("64 bytes from ::1: icmp_seq=1 ttl=64 time=2 ms", "needs 10 replies, and this has 1"),
        ("16 bytes from ::1: icmp_seq=1 ttl=64", "no reply shows its time"),
        ("50 packets transmitted, 0 received, 100% packet loss", "no ping was answered, of 50 sent"),
        ("50 packets transmitted, 50 received, 0% packet loss", "without -q"),
    ] {
        let output = fit(&dir.write("pings.txt", text));
        output.expect(2, words);
        assert_eq!(output.out, "");
    }
    fit(&dir.folder.path().join("missing.txt")).expect(2, "cannot read");
}

/// Runs the real `ping` over this network, and fits its output.
fn fit_real_pings(network: &str) -> Conditions {
    let config = format!(
        "seed = 1\nduration = '1s'\ndrain = '120s'\nnetwork = {{ {network} }}\n\
         [cluster]\nbackend = 'netns'\nprotocol = 'none'\nnodes = 2\nmust_exit = true\n\
         command = ['ping', '-n', '-D', '-O', '-c', '2000', '-i', '0.004', 'n1']\n\
         node = [{{ name = 'n1', command = ['sleep', '600'], must_exit = false }}]"
    );
    let ran = TestDir::of_text(&config).run(&[]).passed();
    load(&ran.dir, &fit(&ran.dir.out().join("logs/n0.log")))
}

/// The jitter is large, so that the lateness of a busy host is small beside it. It makes pings overtake each other,
/// which would scatter bursts of loss, so the loss has a run of its own.
#[test]
#[ignore = "needs ping and the netns backend"]
fn real_pings_give_back_the_network_that_they_crossed() {
    let slow = fit_real_pings("delay = '500ms', jitter = '100ms', distribution = 'normal'");
    let lossy = fit_real_pings("delay = '1ms', loss = { model = 'gilbert-elliott', p = '5%', r = '33%' }");
    let Loss::GilbertElliott { r, .. } = lossy.loss else { panic!("{lossy:?}") };
    for (figure, real, tolerance) in [
        (slow.delay.as_secs_f64(), 0.5, 0.05),
        (slow.jitter.as_secs_f64(), 0.1, 0.25),
        (lossy.loss.mean(), 5.0 / 38.0, 0.25),
        (1.0 / r.fraction(), 1.0 / 0.33, 0.25),
    ] {
        assert!((figure / real - 1.0).abs() <= tolerance, "{figure} is not near {real}");
    }
}

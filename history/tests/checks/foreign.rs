//! Client histories from other tools are read in every format, or refused with the line that is wrong.

use proptest::prelude::*;
use tickline_history::Outcome;
use tickline_history::foreign::ClientHistory;
use tickline_history::linear::{Budget, Model};

fn result(text: &str, model: Model) -> Result<Outcome, String> {
    ClientHistory::parse(text, model)
        .map(|history| history.check(Budget::default()).result)
        .map_err(|error| error.to_string())
}

/// One entry of a history, with its value written as EDN.
struct TestEntry<'a> {
    process: usize,
    kind: &'a str,
    f: &'a str,
    value: &'a str,
}

/// Writes one history in every format. It has a write of 1 whose completion has the type `ending`, and then a read
/// that returns `read`.
fn spellings(ending: &str, read: &str) -> Vec<String> {
    let entries = [
        TestEntry { process: 0, kind: "invoke", f: "write", value: "1" },
        TestEntry { process: 0, kind: ending, f: "write", value: "1" },
        TestEntry { process: 1, kind: "invoke", f: "read", value: "nil" },
        TestEntry { process: 1, kind: "ok", f: "read", value: read },
    ];
    let mut old_log = String::new();
    let mut new_log = String::new();
    let mut edn = String::new();
    let mut json = String::new();
    for TestEntry { process, kind, f, value } in entries {
        old_log += &format!("INFO  jepsen.util - {process}\t:{kind}\t:{f}\t{value}\n");
        new_log += &format!(
            "INFO [2024-01-01 10:00:00,123] jepsen worker 3 - jepsen.util {process}  :{kind}  :{f}  {value} \n\n"
        );
        edn += &format!(
            "{{:process {process}, :type :{kind}, :f :{f}, :value {value}, :error [:a \"]\" #{{\\]}}]}}\n"
        );
        let value = value.replace("nil", "null");
        json += &format!(r#" {{ "process": {process}, "type": "{kind}", "f": "{f}", "value": {value} }}"#);
        json += "\n";
    }
    vec![
        old_log + "INFO  jepsen.util - :nemesis\t:info\t:start\tnil",
        new_log,
        format!("; a comment\n[{}\n{{:process :nemesis :type :info :f :stop}}]", edn.replace(", ", "\n ")),
        edn.replace("{:process", "#jepsen.history.Op{:process"),
        edn,
        json,
    ]
}

#[test]
fn every_format_gives_the_same_verdicts() {
    let cases = [
        ("ok", "1", true),
        ("ok", "nil", false),
        ("fail", "nil", true),
        ("fail", "1", false),
        ("info", "nil", true),
        ("info", "1", true),
        ("info", "2", false),
    ];
    for (ending, read, holds) in cases {
        for text in spellings(ending, read) {
            assert_eq!(
                result(&text, Model::Register),
                Ok(if holds { Outcome::Held } else { Outcome::Violated }),
                "{text}"
            );
        }
    }
}

#[test]
fn independent_keys_travel_as_pairs() {
    let text = "0 :invoke :write [1 5]\n0 :ok :write [1 5]\n0 :invoke :read [2 nil]\n0 :ok :read [2 nil]\n0 :invoke :cas [1 [5 6]]\n0 :ok :cas [1 [5 6]]";
    assert_eq!(result(text, Model::Kv), Ok(Outcome::Held));
    assert!(result(text, Model::Register).unwrap_err().contains("use the kv model"));
}

#[test]
fn what_cannot_be_understood_is_refused_with_its_line() {
    let cases = [
        ("", "it has no operations"),
        ("[]", "it has no operations"),
        ("{:process :nemesis :type :info :f :start}", "it has no operations"),
        ("0 :invoke :read nil\n\nEverything looks good!", "line 3: it is no operation"),
        (
            r#"{"process": 0, "type": "invoke", "f": "write", "value": 18446744073709551617}"#,
            "line 1: it has a number too long",
        ),
        ("1 :invoke :read nil 1 :ok :read 9", "line 1: it has more than one operation"),
        ("0 :ok :read 1", "line 1: it completes nothing"),
        ("0 :invoke :read nil\n0 :invoke :read nil", "line 2: its process is still busy"),
        ("0 :invoke :write 1\n0 :ok :write 2", "line 2: it does not match"),
        ("0 :invoke :add 1", "line 1: the function \"add\""),
        ("0 :invoke :cas 1", "line 1: the cas invoked on line 1 has 1"),
        (
            "{:process 0 :type :invoke :f :read}\n{:process 0 :type :ok :f :read}",
            "line 2: the read has no `value`",
        ),
        ("[{:process 0 :type :invoke :f :read}\n{:process 0", "line 2: the text ends"),
        (
            "{\"process\": 0, \"type\": \"invoke\", \"f\": \"read\"}\n{\"process\": 0,",
            "line 2: it is not JSON",
        ),
        (&format!("{{:value {}", "[".repeat(100_000)), "line 1: it nests deeper"),
    ];
    for (text, words) in cases {
        let error = result(text, Model::Register).unwrap_err();
        assert!(error.starts_with(words), "{text:.99}: {error}");
    }
    assert_eq!(result("0 :invoke :write 1\n0 :ok :write 1", Model::Register), Ok(Outcome::Unknown));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 5000, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_file_is_read_or_refused_at_a_line_that_it_has(format in 0..6usize, at: prop::sample::Index, junk in r#"[\]\[{}()#_\\";:é \n0-9a-c]{0,6}"#, cut in 0..9usize) {
        let mut text = spellings("ok", "1").swap_remove(format);
        let at = at.index(text.len());
        text.replace_range(at..(at + cut).min(text.len()), &junk);
        let line = ClientHistory::parse(&text, Model::Register).err().and_then(|error| error.line);
        prop_assert!(line.is_none_or(|line| (1..=text.lines().count() + 1).contains(&line)));
    }
}

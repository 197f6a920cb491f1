//! `tickline check FILE` judges a history that another tool recorded.

use crate::harness::{CommandOutput, TestDir, tickline};

#[test]
fn a_history_gets_a_verdict_or_an_error_with_its_line() {
    let dir = TestDir::of_text("");
    let check = |text: &str, arguments: &[&str]| {
        CommandOutput::of(tickline().arg("check").arg(dir.write("a history", text)).args(arguments))
    };
    let stale = "\u{feff}0 :invoke :write 1\r\n0 :ok :write 1\r\n1 :invoke :read nil\r\n1 :ok :read nil\r\n";
    check(stale, &["--model", "register"])
        .expect(1, "a write of 1 (lines 1 to 2); a read of null (lines 3 to 4)");
    check(&stale.replace(":ok :read nil", ":ok :read 1"), &["--model", "Register", "--json"])
        .expect(0, "\"examined\": 2");
    check(&stale.replace("1 :ok", "1 ok"), &["--model", "register"])
        .expect(2, "a history:4: it is no operation");
    check("\n", &["--model", "kv"]).expect(2, "it has no operations");
    check(stale, &[]).expect(2, "add --model register or --model kv");
}

#[test]
#[ignore = "needs TICKLINE_CORPUS"]
fn every_history_of_the_corpus_gets_its_published_verdict() {
    let folder = std::path::Path::new(&std::env::var("TICKLINE_CORPUS").unwrap()).join("histories");
    let expected = std::fs::read_to_string(folder.join("expected.tsv")).unwrap();
    let cases: Vec<Vec<&str>> = expected.lines().skip(1).map(|line| line.split('\t').collect()).collect();
    assert_eq!(cases.len(), 54);
    for case in cases {
        CommandOutput::of(tickline().arg("check").arg(folder.join(case[0])).args(["--model", case[1]]))
            .expect((case[2] == "no").into(), "linearizable");
    }
}

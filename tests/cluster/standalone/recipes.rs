//! The recipes in the manual work as they are printed.

use std::path::Path;
use std::process::Command;

use super::probe::{Probe, TICKLINE, TIMEOUT};
use crate::harness::{CommandOutput, TestDir, tickline, wait_for};

fn block(language: &str) -> String {
    let page =
        std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/any-program.md")).unwrap();
    page.split(&format!("```{language}\n")).nth(1).unwrap().split("```").next().unwrap().into()
}

#[test]
fn the_timeline_is_valid() {
    let dir = TestDir::of_text("");
    let relay = "netem --tcp --listen 127.0.0.1:0 --to 127.0.0.1:1 --for 1ms --config".split(' ');
    if crate::availability::has_backend("netns") {
        CommandOutput::of(tickline().args(relay).arg(dir.write("link.toml", &block("toml link"))))
            .expect(0, "listening");
    }
}

#[test]
#[ignore = "needs Redis, pytest, iproute2 and root"]
fn the_tests_in_python_and_in_rust_pass() {
    let dir = TestDir::of_text("");
    dir.write("test_recipe.py", &block("python"));
    dir.write("recipe.rs", &block("rust"));
    CommandOutput::of(Command::new("rustc").args(["--test", "recipe.rs"]).current_dir(dir.folder.path()))
        .expect(0, "");

    // In a namespace of its own, Redis can have its usual port.
    let mut host = Probe::under(&["unshare", "--net", "--pid", "--fork", "--mount-proc", "--kill-child"]);
    let binaries = Path::new(TICKLINE).parent().unwrap().display();
    let there = format!("cd '{}' && PATH='{binaries}':$PATH", dir.folder.path().display());
    host.sh(&format!("ip link set lo up && {there} redis-server --daemonize yes --save ''"));
    wait_for("Redis", TIMEOUT, || host.ask("sh redis-cli ping").contains("PONG"));
    assert!(
        host.sh(&format!("{there} tickline exec --profile perfect --forward 6379 -- pytest"))
            .contains("1 passed")
    );
    assert!(host.sh(&format!("{there} ./recipe")).contains("1 passed"));
}

//! The script that keeps the source files from importing each other in a circle.

use std::process::Command;

use crate::harness::{CommandOutput, TestDir};

/// Checks a crate in which `a` uses an item of `b`, and `b` has this text.
fn check_crate(b: &str) -> CommandOutput {
    let dir = TestDir::of_text("");
    dir.write("lib.rs", "mod a;\nmod b;\n\npub use a::A;\n");
    dir.write("a.rs", "use crate::b::{self, B};\n\npub struct A(B);\n");
    dir.write("b.rs", &format!("pub struct B;\n{b}\n"));
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/import-cycles.py");
    CommandOutput::of(Command::new(script).arg(dir.folder.path()))
}

#[test]
#[ignore = "needs Python"]
fn a_circle_is_found_however_it_is_spelled() {
    let circles = [
        "use crate::a::A;",
        "use crate::A as Other;",
        "use super::{a::{A}};",
        "use crate::a;\nfn f(_: a::A) {}",
        "use crate::a::*;",
        "fn f(_: crate::A) {}",
    ];
    for b in circles {
        check_crate(b).expect(1, "import each other in a circle");
    }
    for b in [
        "",
        "// crate::A",
        "const TEXT: &str = \"crate::A\";",
        "#[cfg(test)]\nmod tests {\n    use crate::A;\n}",
    ] {
        check_crate(b).expect(0, "0 circles");
    }
}

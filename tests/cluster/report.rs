//! Reports and exports.

use std::collections::{BTreeSet, HashMap};

use serde_json::Value;

use crate::browser::Browser;
use crate::harness::{CommandOutput, FinishedRun, TestDir, example, pass, pass_example, tickline, wait_for};
use crate::live::WAIT_TIMEOUT;

const HOSTILE: &str = "=</script><img src=x onerror=alert(1)>\"'&";

fn page(ran: &FinishedRun) -> String {
    std::fs::read_to_string(ran.dir.out().join("report.html")).unwrap()
}

/// Each event's vector clock from the ShiViz export, keyed by `NODE:SEQ`.
fn vector_clocks(ran: &FinishedRun) -> HashMap<String, Value> {
    let export = ran.then("export", &["--format", "shiviz"]).out;
    let mut lines = export.lines();
    assert_eq!((lines.next(), lines.next()), (Some(r"(?<host>\S*) (?<clock>{.*})\n(?<event>.*)"), Some("")));
    let clocks = lines
        .step_by(2)
        .map(|line| line.split_once(' ').unwrap())
        .map(|(host, clock)| (host, serde_json::from_str::<Value>(clock).unwrap()));
    clocks.map(|(host, clock)| (format!("{host}:{}", clock[host]), clock)).collect()
}

/// A run whose name, log and messages all try to be markup.
fn hostile_run() -> FinishedRun {
    let dir =
        TestDir::of_text("duration = '100ms'\ncluster.command = ['sh', 'node.sh']\nworkload.kind = 'echo'");
    let message = serde_json::json!({ "dest": "n1", "body": { "type": "</script><b>" } });
    dir.write("hostile", &format!("{HOSTILE}\u{1}\n"));
    dir.write("node.sh", &format!("cat hostile >&2; echo '{message}'; cat hostile; sleep 600"));
    let mut command = dir.command(&[&format!("name={}", Value::from(HOSTILE))]);
    let output = CommandOutput::of(command.arg("--junit").arg(dir.out().join("junit.xml")));
    dir.into_finished_run(output)
}

#[test]
fn the_legend_has_only_marks_that_the_diagram_has() {
    for (workload, marks) in [("mutex", [true, false]), ("bank", [false, true])] {
        let workload = format!("workload={{kind='{workload}', rate=100, snapshot_period='10ms'}}");
        let page = page(&pass(&[&workload, "duration=200ms"]));
        assert_eq!(["</i>critical section", "</i>snapshot cut"].map(|mark| page.contains(mark)), marks);
    }
}

#[test]
fn users_text_stays_text_in_html_and_xml() {
    let ran = hostile_run();
    for text in [page(&ran), std::fs::read_to_string(ran.dir.out().join("junit.xml")).unwrap()] {
        assert!(
            text.contains("&lt;img src=x")
                && !text.contains("<img")
                && !text.contains("</script><b>")
                && !text.contains('\u{1}')
        );
    }
}

#[test]
fn junit_has_a_case_for_each_check() {
    let dir = TestDir::of_file(example("papers/friend-central"));
    let mut command = dir.command(&["duration=500ms", "expect={ignored=['clock-skew']}"]);
    CommandOutput::of(command.arg("--junit").arg(dir.folder.path().join("out.xml"))).expect(1, "FAIL");
    let xml = std::fs::read_to_string(dir.folder.path().join("out.xml")).unwrap();
    assert_eq!(
        ["<testcase", "<failure", "<skipped", "<error"].map(|tag| xml.matches(tag).count()),
        [6, 2, 1, 0]
    );
    assert!(
        xml.contains(r#"tests="6" skipped="1""#)
            && xml.contains(r#"failures="2" errors="0""#)
            && xml.contains("by way of friend")
    );
}

#[test]
fn report_writes_the_same_page_again_and_shiviz_numbers_every_event() {
    let ran = pass_example("papers/snapshot-bank", &["duration=300ms"]);
    let first = page(&ran);
    std::fs::remove_file(ran.dir.out().join("report.html")).unwrap();
    ran.then("report", &[]).expect(0, "report.html");
    assert!(page(&ran) == first);
    let clocks = vector_clocks(&ran);
    let events = ran.events();
    assert!(
        clocks.len() == events.len()
            && events.iter().all(|event| clocks.contains_key(&format!(
                "{}:{}",
                event["node"].as_str().unwrap(),
                event["seq"]
            )))
    );
}

#[test]
fn a_long_run_keeps_windows_and_always_the_witness() {
    let ran = pass_example("mutex-unordered", &["duration=4s"]);
    let page = page(&ran);
    let data: Value =
        serde_json::from_str(page.split("id=\"data\">").nth(1).unwrap().split("</script>").next().unwrap())
            .unwrap();
    let events =
        data["windows"].as_array().unwrap().iter().flat_map(|window| window["events"].as_array().unwrap());
    let kept: BTreeSet<_> = events.map(|event| format!("n{}:{}", event[0], event[1])).collect();
    assert!(
        data["total"].as_u64() > Some(kept.len() as u64) && page.contains("the mutual-exclusion witness")
    );
    assert!(
        ran.check("mutual-exclusion")["witness"]["events"]
            .as_array()
            .unwrap()
            .iter()
            .all(|id| kept.contains(id.as_str().unwrap()))
    );
}

struct DiagramView {
    /// The selector of the button that chooses the time axis.
    axis: &'static str,
    /// The value that the page's `diagram.straight` reaches once the axis has changed.
    straight: i32,
    /// The event to click.
    target: &'static str,
}

#[test]
#[ignore = "needs Chromium"]
fn choosing_an_event_marks_its_past_and_its_future() {
    let ran = pass(&[
        "workload.kind=mutex",
        "network={delay='5ms', jitter='3ms'}",
        "duration=300ms",
        "cluster.nodes=4",
    ]);
    let clocks = vector_clocks(&ran);
    let mut browser = Browser::open(&ran.dir.out().join("report.html"), 1280);
    let knows = |later: &str, earlier: &str| {
        earlier.split_once(':').is_some_and(|(node, seq)| clocks[later][node].as_u64() >= seq.parse().ok())
    };
    browser.click("#fit");
    let views = [
        DiagramView { axis: "#logical-time", straight: 1, target: "n2:9" },
        DiagramView { axis: "#true-time", straight: 0, target: "n1:14" },
    ];
    for DiagramView { axis, straight, target } in views {
        browser.click(axis);
        wait_for("the axis to change", WAIT_TIMEOUT, || browser.evaluate("diagram.straight") == straight);
        browser.click(&format!("[data-event=\"{target}\"]"));
        let marks = browser.evaluate("Object.fromEntries([...document.querySelectorAll('[data-event]')].map(dot => [dot.dataset.event, [...dot.classList].at(-1)]))");
        let marks = marks.as_object().unwrap();
        // In true time, several events can lie on one spot.
        let chosen = marks.iter().find(|(_, mark)| *mark == "chosen").unwrap().0;
        assert!(
            marks.len() == clocks.len() && chosen[..2] == target[..2] && (straight == 0 || chosen == target)
        );
        for (event, mark) in marks.iter().filter(|(event, _)| *event != chosen) {
            assert_eq!(
                mark,
                if knows(chosen, event) {
                    "past"
                } else if knows(event, chosen) {
                    "future"
                } else {
                    "concurrent"
                },
                "{event} and {chosen}"
            );
        }
    }
    browser.click("#zoom-in");
    assert!(
        browser.evaluate("document.querySelectorAll('[data-event]').length").as_u64().unwrap()
            < clocks.len() as u64
    );
    assert_eq!(browser.problems(), [] as [&Value; 0]);
}

#[test]
#[ignore = "needs Chromium"]
fn every_kind_of_page_opens_on_a_phone_with_no_error_and_no_request() {
    let names =
        ["mutex-unordered", "papers/snapshot-no-markers", "papers/kv-local-reads", "faults/clock-jump"];
    let runs: Vec<_> = names
        .map(|name| pass_example(name, &[]))
        .into_iter()
        .chain([
            hostile_run(),
            pass(&["workload.kind=kv", "record=digest", "cluster.nodes=1", "duration=50ms"]),
        ])
        .collect();
    let dir = TestDir::of_text("");
    let mut sweep = tickline();
    sweep.arg("sweep").arg(example("kv")).args([
        "--set",
        "duration=50ms",
        "--vary",
        "name=<b>x</b>,y",
        "--out",
    ]);
    CommandOutput::of(sweep.arg(dir.out())).expect(0, "PASS");
    let bench = dir.folder.path().join("bench.html");
    CommandOutput::of(
        tickline().args(["bench", "--rounds", "2", "--only", "mutex,ordering-latency", "--html"]).arg(&bench),
    )
    .expect(0, "mutex");
    for path in runs
        .iter()
        .map(|ran| ran.dir.out())
        .chain([dir.out()])
        .map(|run| run.join("report.html"))
        .chain([bench])
    {
        let mut browser = Browser::open(&path, 375);
        assert_eq!(browser.evaluate("[document.documentElement.scrollWidth <= 375, document.images.length, document.querySelectorAll('h1').length]").to_string(), "[true,0,1]", "{path:?}");
        assert_eq!(browser.problems(), [] as [&Value; 0], "{path:?}");
    }
}

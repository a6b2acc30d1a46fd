//! `explain`: its text is the manual's, and its examples are real.

use std::fs;

use crate::support::{screen::Screen, *};

#[test]
fn the_page_of_findings_is_current() {
    let page = fs::read_to_string(root().join("docs/findings.md")).unwrap();
    assert!(
        page == tracer(&["explain", "--markdown"]).text(),
        "run `cargo xtask docs`"
    );
}

#[test]
fn an_unknown_kind_gets_a_suggestion() {
    assert_has(
        &tracer(&["explain", "background-stp"]).exits(2).stderr,
        &["similar value", "background-stop"],
    );
}

#[test]
#[ignore = "needs root"]
fn each_example_causes_its_finding() {
    for line in tracer(&["explain"]).text().lines() {
        let (kind, home) = (line.split(' ').next().unwrap(), Scratch::new());
        let screen = Screen::bash(home.dir());
        let text = tracer(&["explain", kind]).text();
        let example = text.lines().last().unwrap();
        if example.contains("tracer run") {
            screen.press(&format!("{example}\n"));
            screen.until_printed(kind);
            continue;
        }
        let mut watch = Watch::start(screen.child.pid(), &[]);
        screen.press(&format!("{example}\n"));
        watch.until(&format!("\"kind\":\"{kind}\""));
        assert!(
            of_type(&watch.stop(), "finding")
                .iter()
                .any(|finding| finding["kind"] == kind)
        );
    }
}

//! `export --format html`, in a real browser.

use std::ffi::OsStr;

use serde_json::json;

use crate::support::{browser::Browser, *};

fn open(recording: impl AsRef<OsStr>, scratch: &Scratch) -> Browser {
    let page = tracer(&["export", "--format", "html"])
        .arg(recording)
        .text();
    Browser::open(&scratch.write("page.html", page))
}

#[test]
#[ignore = "needs Chromium"]
fn it_opens_on_the_finding_and_works_by_keyboard() {
    let scratch = Scratch::new();
    let mut page = open(recording("background_read"), &scratch);
    assert_has(
        &page.text(".finding.chosen"),
        &[
            "background-stop",
            "Cure:",
            "Culprit: reader",
            "it stopped on SIGTTIN",
        ],
    );
    assert_has(
        &page.text("#plot text"),
        &["▶ reader", "● compiler", "SIGTTIN", "foreground", "pts/0"],
    );
    assert_eq!(page.text("#tree").matches("STOPPED").count(), 3);
    assert_has(&page.text("#events .evidence"), &["SIGTTIN"]);
    page.press("Tab");
    page.press("Enter");
    page.press("Home");
    assert!(!page.text("#tree").contains("reader"));
    page.press("ArrowDown");
    assert_has(
        &page.text("#events-title"),
        &["sweeper", "exited with status 0"],
    );
    "/COMPILER"
        .chars()
        .for_each(|key| page.press(&key.to_string()));
    let lanes = page.text("#plot > text");
    assert!(
        lanes.contains("compiler") && !lanes.contains("reader ("),
        "{lanes}"
    );
    let mut paper = |scheme| {
        page.call(
            "Emulation.setEmulatedMedia",
            json!({"features": [{"name": "prefers-color-scheme", "value": scheme}]}),
        );
        page.evaluate("getComputedStyle(document.body).backgroundColor")
    };
    assert_ne!(paper("light"), paper("dark"));
    page.assert_sound();
}

#[test]
#[ignore = "needs root and Chromium"]
fn names_and_arguments_stay_text() {
    let scratch = Scratch::new();
    let file = scratch.path("recording");
    let (name, argument) = (
        "<img src=x>",
        "</script><!--<script>document.title='x'</script>\u{202e}`<b>`&lt;",
    );
    let script = "printf %s \"$0\" >/proc/$$/comm; ulimit -c 0; kill -SEGV $$";
    tracer(&[
        "run", "--record", &file, "--", "sh", "-c", script, name, argument,
    ])
    .exits(139);
    let mut page = open(&file, &scratch);
    assert_has(
        &page.text(".finding"),
        &[name, "</script><!--<script>", "\\u{202e}`<b>`&lt;"],
    );
    assert_has(&page.text("#plot text"), &[name]);
    assert_eq!(
        page.evaluate("[document.images.length, document.scripts.length, document.title]"),
        json!([0, 2, "tracer report"])
    );
    page.assert_sound();
}

#[test]
#[ignore = "needs root and Chromium"]
fn past_its_limit_it_keeps_what_surrounds_the_finding() {
    let scratch = Scratch::new();
    let file = scratch.path("recording");
    let script = "sample background_read; for _ in $(seq 52000); do (:); done";
    tracer(&[
        "run",
        "--buffer-size",
        "64M",
        "--record",
        &file,
        "--",
        "sh",
        "-c",
        script,
    ])
    .exits(0);
    let mut page = open(&file, &scratch);
    assert_has(
        &page.text(".notice"),
        &["limit of 150000 events", "around the findings"],
    );
    assert_has(&page.text("#events .evidence"), &["SIGTTIN"]);
    page.assert_sound();

    let under_cap = |limit: &str, args: &str| {
        let mut shell = command("sh");
        shell.args([
            "-c",
            &format!("ulimit -v {limit}; exec tracer replay {args} {file}"),
        ]);
        shell
    };
    assert_has(&under_cap("150000", "").text(), &["background-stop"]);
    let mut view = screen::Screen::start(under_cap("100000", "--ui"));
    view.until_printed("--since");
    assert_eq!(view.child.wait().code(), Some(2));
}

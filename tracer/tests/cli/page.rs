//! `export --format html`, in a real browser.

use std::{ffi::OsStr, fs};

use serde_json::json;

use crate::support::{browser::Browser, *};

fn export(recording: impl AsRef<OsStr>, options: &[&str], scratch: &Scratch) -> String {
    let page = tracer(&["export", "--format", "html"])
        .args(options)
        .arg(recording)
        .text();
    scratch.write("page.html", page)
}

fn open(recording: impl AsRef<OsStr>, scratch: &Scratch) -> Browser {
    Browser::open(&export(recording, &[], scratch))
}

/// Starting a browser takes longer than all else, so a test loads its further samples into the same one.
fn load(page: &mut Browser, sample: &str, scratch: &Scratch) {
    page.load(&export(recording(sample), &[], scratch));
}

fn record(script: &str, status: i32, scratch: &Scratch) -> String {
    let file = scratch.path("recording");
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
    .exits(status);
    file
}

fn search(page: &mut Browser, text: &str) {
    page.evaluate("document.activeElement.blur()");
    page.press("/");
    page.evaluate("document.activeElement.select()");
    page.call("Input.insertText", json!({"text": text}));
}

/// Whether there are such elements, and all of them lie inside the window.
fn in_sight(page: &mut Browser, selector: &str) -> bool {
    let code = format!(
        "(boxes => boxes.length > 0 && boxes.every(box => box.top >= -1 && box.left >= 0 && \
         box.bottom <= innerHeight + 1 && box.right <= innerWidth))\
         ([...document.querySelectorAll({selector:?})].map(one => one.getBoundingClientRect()))"
    );
    page.evaluate(&code) == true
}

#[test]
#[ignore = "needs root and Chromium"]
fn each_finding_shows_its_moment_its_processes_and_its_evidence() {
    let scratch = Scratch::new();
    let script = "sample terminal_closes; for _ in $(seq 250); do (:); done; sample background_read; \
                  sample ctrl_c_arrives_twice; exit 143";
    let file = record(script, 143, &scratch);
    let mut page = open(&file, &scratch);
    let lines = tracer(&["replay", "--json", &file]).lines();
    let mut findings = of_type(&lines, "finding");
    findings.retain(|finding| finding["routine"] == false);
    assert_eq!(findings.len(), 3);
    for finding in findings {
        page.activate(&format!("#card-{} .choose", finding["id"]));
        page.until_focus_is_on("#lanes");
        assert_eq!(page.text("#now"), finding["time"].as_str().unwrap()[11..23]);
        let culprit = format!("▶ {}", finding["culprit"]["comm"].as_str().unwrap());
        assert_has(
            &page.text("#tree"),
            &[&format!("{culprit} ({}), child", finding["culprit"]["pid"])],
        );
        assert_eq!(
            page.text("#events .evidence").lines().count(),
            finding["evidence"].as_array().unwrap().len()
        );
        assert!(in_sight(&mut page, "#evidence li, #plot .name"));
        assert!(page.text("#plot .name").lines().count() <= 4);
        page.press("+");
        assert!(in_sight(&mut page, "#plot .arrow.evidence"));
        page.evaluate("document.querySelector('#everyone').click()");
        assert!(page.text("#plot .name").lines().count() > 4);
        assert_has(&page.text("#plot .name"), &[&culprit]);
    }
    assert_has(&page.text("#events"), &["Events above, not listed"]);
    assert_has(&page.text("#account"), &["exited with status 143"]);
    page.assert_sound();
}

#[test]
#[ignore = "needs Chromium"]
fn there_is_a_way_back_and_each_place_has_a_url() {
    let scratch = Scratch::new();
    let mut page = open(recording("background_read"), &scratch);
    page.activate(".choose");
    page.until_focus_is_on("#lanes");
    assert_eq!(page.evaluate("location.hash"), "#finding=1");
    let title = page.text(".finding .title");
    assert_has(&page.text("#place"), &[&title]);
    assert!(in_sight(&mut page, "#place, #back"));
    page.evaluate("history.back()");
    page.until_focus_is_on("#card-1 .choose");
    assert!(in_sight(&mut page, "#card-1"));
    page.press("Enter");
    page.until_focus_is_on("#lanes");
    page.press("ArrowDown");
    assert_eq!(page.evaluate("location.hash"), "#finding=1&process=30");
    page.activate("#back");
    page.until_focus_is_on("#card-1 .choose");

    page.load(&scratch.path("page.html#process=29"));
    assert_has(&page.text("#story h2"), &["compiler (29)"]);
    assert!(in_sight(&mut page, "#place, #story"));
    page.load(&scratch.path("page.html#finding=9&process=nobody"));
    assert_has(&page.text("#place"), &[&title]);
    page.assert_sound();
}

#[test]
#[ignore = "needs Chromium"]
fn the_keyboard_keeps_its_place() {
    let scratch = Scratch::new();
    let mut page = open(recording("background_read"), &scratch);
    page.press("Tab");
    page.press("Enter");
    page.until_focus_is_on("#lanes");
    page.press("ArrowDown");
    assert_eq!(page.text("#events-title"), "Events of reader (30)");
    page.press("Escape");

    let focused = "#events [aria-current]:focus";
    page.activate("#events .evidence");
    let first = page.text(focused);
    assert_has(&first, &["★"]);
    page.press("ArrowDown");
    let second = page.text(focused);
    assert!(!second.is_empty() && second != first, "{second}");
    page.press("ArrowUp");
    assert_eq!(page.text(focused), first);
    page.press("Home");
    assert_has(&page.text("#tree"), &["reader (30) has not started yet"]);

    search(&mut page, "COMPILER");
    page.press("Enter");
    page.until_focus_is_on("#lanes");
    assert_eq!(page.evaluate("location.hash"), "#process=29");
    page.assert_sound();
}

#[test]
#[ignore = "needs Chromium"]
fn a_card_says_what_the_culprit_did_and_what_the_cure_changes() {
    let scratch = Scratch::new();
    let mut page = open(recording("substitution_waits_for_a_helper"), &scratch);
    assert_has(
        &page.text(".culprit summary"),
        &["helper (29) kept the stream open"],
    );
    for (sample, deed, cured) in [
        (
            "ignored_sigchld_is_inherited",
            "launcher (27) started builder (28) with SIGCHLD ignored",
            "",
        ),
        (
            "terminal_closes",
            "sample (6) closed pts/0",
            "how the job is started",
        ),
        (
            "init_without_handler",
            "engine (27) sent SIGTERM",
            "entrypoint (28",
        ),
        (
            "killed_while_raw",
            "editor (28) turned off echo",
            "the parent",
        ),
    ] {
        load(&mut page, sample, &scratch);
        assert_has(&page.text(".culprit summary"), &[deed]);
        assert_has(&page.text(".culprit .evidence"), &[deed]);
        let line = page.text(".cured");
        assert!(
            line.contains(cured) && line.is_empty() == cured.is_empty(),
            "{line}"
        );
    }
    load(&mut page, "background_read", &scratch);
    assert!(
        !page.text("summary").contains("SIGKILL"),
        "later ends are left out"
    );
    page.assert_sound();
}

#[test]
#[ignore = "needs root and Chromium"]
fn a_chain_of_waits_is_on_the_card_and_in_the_timeline() {
    let scratch = Scratch::new();
    let file = scratch.path("recording");
    let script = "sh -c 'sleep 600; :'; :";
    tracer(&[
        "run",
        "--timeout",
        "1s",
        "--record",
        &file,
        "--",
        "sh",
        "-c",
        script,
    ])
    .exits(124);
    let mut page = open(&file, &scratch);
    assert_has(
        &page.text(".chain li"),
        &[
            "waits for its child sh",
            "waits for its child sleep",
            "waits for a timer",
        ],
    );
    assert_eq!(page.text("#plot .name").lines().count(), 3);
    page.assert_sound();
}

#[test]
#[ignore = "needs Chromium"]
fn an_arrow_starts_at_its_sender_or_names_it() {
    let scratch = Scratch::new();
    let mut page = open(recording("ctrl_c_arrives_twice"), &scratch);
    let upright = "[...document.querySelectorAll('#plot .arrow.evidence')].filter(arrow => \
                   arrow.getBBox().height > 10).map(arrow => arrow.textContent)";
    assert_eq!(page.evaluate(upright), json!(["SIGINT from wrapper (28)"]));
    assert_has(&page.text("#plot .label"), &["SIGINT from Ctrl-C"]);
    for (sample, wanted, label) in [
        ("file_grows_too_large", "writer", "SIGXFSZ from the kernel"),
        ("program_crashes", "program", "SIGABRT from itself"),
        (
            "init_without_handler",
            "entrypoint",
            "SIGTERM from engine (27)",
        ),
    ] {
        load(&mut page, sample, &scratch);
        search(&mut page, wanted);
        assert_has(&page.text("#plot .label"), &[label]);
    }
    page.assert_sound();
}

#[test]
#[ignore = "needs root and Chromium"]
fn a_search_shows_the_process_at_its_own_time() {
    let scratch = Scratch::new();
    let script = "for _ in $(seq 450); do sleep 600 & all=\"$all $!\"; done; kill $all; wait; \
                  env sh -c '/bin/true; exit 7' $(seq 60) last-$((6 * 7)); sample background_read";
    let mut page = open(record(script, 0, &scratch), &scratch);
    search(&mut page, "60 last-42");
    assert_has(
        &page.text("#story"),
        &[
            "exited with status 7",
            "it ran",
            "sh, env",
            "Its children: true (",
        ],
    );
    assert!(in_sight(&mut page, "#plot .running"));
    let name = page.text("#events-title").replace("Events of ", "");
    assert_has(&page.text("#tree"), &[&format!("{name}, child of")]);

    let earlier = name.replace("sh ", "env ");
    search(&mut page, &earlier);
    assert_has(&page.text("#tree"), &[&format!("{earlier}, child of")]);
    page.activate("#story p:last-child a");
    page.until("document.querySelector('#place').textContent.includes('true (')");

    search(&mut page, "sleep");
    page.press("Enter");
    page.evaluate("document.querySelector('#everyone').click()");
    page.evaluate(
        "const slider = document.querySelector('#time');
         const { events } = JSON.parse(document.querySelector('#data').text);
         slider.value = events.findIndex(event => event.text.includes('SIGTERM'));
         slider.dispatchEvent(new Event('input'))",
    );
    assert_has(&page.text("#tree"), &["Rows below, not listed"]);
    search(&mut page, "no such name");
    assert_has(&page.text("#plot"), &["No process matches."]);
    page.assert_sound();
}

#[test]
#[ignore = "needs Chromium"]
fn it_fits_a_phone_and_says_what_it_lacks() {
    let scratch = Scratch::new();
    let mut page = open(recording("nohup_holds"), &scratch);
    assert_has(
        &page.text("header"),
        &["0 findings", "No rule of the tracer found a problem"],
    );
    assert_eq!(page.text(".notice"), "");

    page.call(
        "Emulation.setDeviceMetricsOverride",
        json!({"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": true}),
    );
    page.load(&export(
        recording("handler_undoes_nohup"),
        &["--redact"],
        &scratch,
    ));
    assert_has(&page.text(".notice"), &["This page is redacted"]);
    assert_has(
        &page.text(".culprit"),
        &["it ran sample, with SIGHUP ignored"],
    );
    assert!(page.text("#axis .tick").lines().count() >= 2);
    let edges =
        "(name => [...document.querySelectorAll(name)].map(one => one.getBoundingClientRect()))";
    let fits = format!(
        "{edges}('#plot .name').every(name => {edges}('#plot .running').every(bar => name.right <= bar.left)) \
         && document.documentElement.scrollWidth <= 390"
    );
    assert_eq!(page.evaluate(&fits), true);

    let colours = ["light", "dark"].map(|scheme| {
        page.call(
            "Emulation.setEmulatedMedia",
            json!({"features": [{"name": "prefers-color-scheme", "value": scheme}]}),
        );
        let hint = page
            .evaluate("getComputedStyle(document.querySelector('#search'), '::placeholder').color");
        assert_eq!(
            hint,
            page.evaluate("getComputedStyle(document.querySelector('.dim')).color")
        );
        hint
    });
    assert_ne!(colours[0], colours[1]);
    page.assert_sound();
}

#[test]
#[ignore = "needs root and Chromium"]
fn it_shows_gaps_and_lost_events() {
    let scratch = Scratch::new();
    let (go, done) = (scratch.path("go"), scratch.path("done"));
    command("mkfifo").arg(&go).exits(0);
    let script =
        format!("read _ <{go}; for _ in $(seq 300); do (:); done; echo done >{done}; read _ <{go}");
    let shell = Guarded::spawn(command("sh").args(["-c", &script]));
    let mut first = Watch::start(shell.pid(), &["--buffer-size", "4K"]);
    first.child.signal(Signal::SIGSTOP);
    ::samples::kit::until_stopped(first.child.pid());
    fs::write(&go, "\n").unwrap();
    until_file_has(&done, "done");
    first.child.signal(Signal::SIGCONT);
    first.until("\"reason\":\"loss\"");
    first.stop();
    let mut page = open(&first.recording, &scratch);
    assert_has(&page.text(".notice"), &["The trace is incomplete"]);
    assert_has(&page.text("#status"), &["events lost"]);

    let (pieces, output) = (scratch.path("pieces"), scratch.path("output"));
    for _ in 0..2 {
        let mut watch = Guarded::spawn(
            tracer(&["watch", "--json", "--max-size", "1M", "--record", &pieces])
                .args(["--pid", &shell.pid().to_string()])
                .stdout(fs::File::create(&output).unwrap()),
        );
        until_file_has(&output, "snapshot-end");
        watch.signal(Signal::SIGINT);
        assert!(watch.wait().success());
    }
    page.load(&export(&pieces, &[], &scratch));
    assert_has(&page.text("#status"), &["nothing was recorded for"]);
    assert_has(&page.text("#plot .hole"), &["nothing was recorded for"]);
    page.assert_sound();
}

#[test]
#[ignore = "needs root and Chromium"]
fn names_and_arguments_stay_text() {
    let scratch = Scratch::new();
    let file = scratch.path("recording");
    let (name, argument) = (
        "`a`<img src=x>",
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
    assert_has(&page.text(".cure"), &[name]);
    assert_eq!(page.text(".finding code"), "");
    search(&mut page, name);
    for part in ["#place", "#plot .name", "#story", "#tree", "#events"] {
        assert_has(&page.text(part), &[name]);
    }
    assert_eq!(
        page.evaluate("[document.images.length, document.scripts.length, document.title]"),
        json!([0, 2, "tracer report"])
    );
    page.assert_sound();
}

#[test]
#[ignore = "needs root and Chromium"]
fn past_its_limits_it_keeps_what_surrounds_the_findings() {
    let scratch = Scratch::new();
    let script = "sample background_read; ulimit -c 0; for i in $(seq 505); do \
                  sh -c 'printf n$0 >/proc/$$/comm; kill -SEGV $$' $i; done; \
                  for _ in $(seq 50000); do (:); done";
    let file = record(script, 0, &scratch);
    let mut page = open(&file, &scratch);
    assert_has(
        &page.text(".notice"),
        &[
            "limit of 150000 events",
            "around the findings",
            "only 500 findings",
        ],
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

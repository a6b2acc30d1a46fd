//! `replay` and `tree` on recordings: filters, thresholds and output.

use std::process::Stdio;

use crate::support::{screen::Screen, *};

fn replay(sample: &str, args: &[&str]) -> std::process::Command {
    let mut command = tracer(&["replay"]);
    command.arg(recording(sample)).args(args);
    command
}

fn pid_of(sample: &str, comm: &str) -> String {
    let lines = replay(sample, &["--json"]).lines();
    lines
        .iter()
        .find(|line| line["process"]["comm"] == comm)
        .unwrap()["process"]["pid"]
        .to_string()
}

#[test]
fn thresholds_and_ignored_kinds() {
    replay("orphan", &["--fail-on", "warning"]).exits(1);
    replay("orphan", &["--fail-on", "error"]).exits(0);
    replay(
        "orphan",
        &["--fail-on", "warning", "--ignore", "hangup,orphan-hangup"],
    )
    .exits(0);
    assert!(!replay("orphan", &[]).text().contains("orphaned-group"));
    assert!(
        replay("orphan", &["--min-severity", "info"])
            .text()
            .contains("orphaned-group")
    );
    let lines = replay("orphan", &["--json", "--min-severity", "warning"]).lines();
    assert_eq!(
        (
            of_type(&lines, "finding").len(),
            &lines.last().unwrap()["findings"]
        ),
        (1, &1.into())
    );
}

#[test]
fn a_signal_matches_by_its_sender_or_its_target() {
    let count = |sample, filter: &[&str], kind| {
        of_type(
            &replay(sample, &[&["--json"], filter].concat()).lines(),
            kind,
        )
        .len()
    };
    let (compiler, reader) = (
        pid_of("background_read", "compiler"),
        pid_of("background_read", "reader"),
    );
    // Besides SIGTTIN, each gets the SIGKILL that ends the sample.
    assert_eq!(count("background_read", &["--pid", &compiler], "signal"), 2);
    assert_eq!(count("background_read", &["--pid", &reader], "signal"), 4);
    assert_eq!(
        count("background_read", &["--pid", &compiler], "finding"),
        1
    );
    assert_eq!(
        count(
            "background_read",
            &["--pid", &pid_of("background_read", "make")],
            "exit"
        ),
        3
    );
    assert_eq!(count("background_read", &["--uid", "5"], "finding"), 0);
    assert_eq!(count("background_read", &["--tty", "pts/999"], "signal"), 0);
    assert_eq!(
        count(
            "terminal_closes",
            &["--sid", &pid_of("terminal_closes", "shell")],
            "finding"
        ),
        1
    );
}

#[test]
fn a_consequence_is_told_as_part_of_its_cause() {
    let text = replay("helper_keeps_terminal", &[]).text();
    assert_has(
        &text,
        &[
            "foreground-abandoned",
            "as a result, warning background-stop",
        ],
    );
    assert_eq!(text.matches("hint:").count(), 1);
}

#[test]
fn the_tree_is_that_of_the_moment_asked_for() {
    let lines = replay("background_read", &["--json"]).lines();
    let stopped = of_type(&lines, "deliver").last().unwrap()["time"]
        .as_str()
        .unwrap();
    let states = |at: &str| {
        let tree = tracer(&["tree", "--json", "--at", at])
            .arg(recording("background_read"))
            .lines();
        tree_rows(&tree[0])
            .iter()
            .filter(|row| row["state"] == "stopped")
            .count()
    };
    assert_eq!((states("0s"), states(stopped), states("1h")), (0, 3, 0));
    tracer(&["tree", "--at", "2001-01-01T00:00:00Z"])
        .arg(recording("orphan"))
        .fails(2, &["before the recording begins"]);
}

#[test]
fn colour_is_for_terminals_and_yields_to_no_color() {
    let coloured = |no_color: &str| {
        let mut command = replay("orphan", &[]);
        command.env("NO_COLOR", no_color);
        let screen = Screen::start(command);
        screen.until_printed("0 lost");
        screen.raw().contains('\x1b')
    };
    assert_eq!((coloured(""), coloured("1")), (true, false));
    assert!(!replay("orphan", &["--events"]).text().contains('\x1b'));
}

#[test]
fn a_closed_pipe_is_no_error() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    assert_eq!(
        replay("orphan", &["--json"])
            .stdout(Stdio::from(writer))
            .exits(0)
            .stderr,
        ""
    );
}

#[test]
fn a_printed_time_includes_its_event_in_any_zone_and_from_stdin() {
    for zone in ["UTC", "IST-5:30", "NST3:30NDT,M3.2.0,M11.1.0"] {
        let events = replay("background_read", &["--events"])
            .env("TZ", zone)
            .text();
        let line = events
            .lines()
            .find(|line| line.contains("compiler"))
            .unwrap();
        let time = line.split(' ').next().unwrap();
        let file = std::fs::File::open(recording("background_read")).unwrap();
        let ran = tracer(&["tree", "-", "--at", time])
            .env("TZ", zone)
            .stdin(file)
            .exits(0);
        assert_has(&ran.stdout, &["compiler"]);
        assert_eq!(ran.stderr, "");
    }
}

#[test]
fn a_moment_after_the_end_or_mistyped_is_said_to_be_so() {
    let tree = |args: &[&str]| {
        tracer(&["tree", "--json"])
            .arg(recording("orphan"))
            .args(args)
            .ran()
    };
    let (late, last) = (tree(&["--at", "1h"]), tree(&[]));
    assert_eq!(
        (late.status.code(), &late.stdout, last.stderr.as_str()),
        (Some(0), &last.stdout, "")
    );
    assert_has(&late.stderr, &["after the recording ends"]);
    let mistyped = tree(&["--at", "25:00:00"]);
    assert_eq!(mistyped.status.code(), Some(2));
    assert_has(&mistyped.stderr, &["expected a time such as"]);
}

#[test]
fn a_filter_that_matches_nothing_is_said_to() {
    for words in [
        &["replay"][..],
        &["tree", "--at", "0s"],
        &["export", "--format", "json"],
        &["export", "--format", "perfetto"],
        &["compare", "--rules", "bsd42"],
    ] {
        let stderr = |uid| {
            tracer(words)
                .arg(recording("orphan"))
                .args(["--uid", uid])
                .exits(0)
                .stderr
        };
        assert_has(&stderr("54321"), &["no process matches --uid 54321"]);
        assert_eq!(stderr("0"), "", "{words:?}");
    }
    assert_has(
        &tracer(&["tree", "--tty", "pts/99999"]).exits(0).stderr,
        &["no process matches --tty pts/99999"],
    );
}

#[test]
#[ignore = "needs root"]
fn a_live_filter_that_matches_nothing_is_said_to() {
    let text = tracer(&["run", "--uid", "54321", "--", "true"])
        .exits(0)
        .stderr;
    assert_eq!(text, "tracer: no process matches --uid 54321\n");
    let lines = json_lines(
        &tracer(&["run", "--json", "--uid", "54321", "--", "true"])
            .exits(0)
            .stderr,
    );
    assert_eq!(of_type(&lines, "note")[0]["name"], "no-match");
    assert_eq!(lines.last().unwrap()["type"], "summary");

    let scratch = Scratch::new();
    let file = |name| std::fs::File::create(scratch.path(name)).unwrap();
    let mut watch = Guarded::spawn(
        tracer(&["watch", "--json", "--uid", "54321"])
            .stdout(file("out"))
            .stderr(file("err")),
    );
    until_file_has(&scratch.path("out"), "snapshot-end");
    watch.signal(Signal::SIGINT);
    assert!(watch.wait().success());
    until_file_has(&scratch.path("err"), "no process matches --uid 54321");
}

#[test]
fn a_gate_names_the_finding_that_the_output_hides() {
    let stderr = |args: &[&str]| replay("orphan", args).exits(1).stderr;
    assert_has(
        &stderr(&["--fail-on", "info"]),
        &["not shown: info orphaned-group", "--min-severity info"],
    );
    assert_has(
        &stderr(&["--json", "--fail-on", "warning", "--min-severity", "error"]),
        &["not shown: warning orphan-hangup", "--min-severity warning"],
    );
    assert_eq!(stderr(&["--fail-on", "warning"]), "");
    assert_eq!(stderr(&["--fail-on", "info", "--json"]), "");
    assert_eq!(stderr(&["--fail-on", "info", "--min-severity", "info"]), "");
}

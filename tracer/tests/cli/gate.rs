//! What a CI job needs: a report of its own, a baseline, severities and JUnit.

use std::fs;

use crate::support::*;

fn gate(sample: &str, args: &[&str]) -> std::process::Command {
    let mut command = tracer(&["replay", "--fail-on", "warning"]);
    command.arg(recording(sample)).args(args);
    command
}

#[test]
fn a_baseline_accepts_what_it_lists_and_reports_what_is_stale() {
    let scratch = Scratch::new();
    let known = scratch.path("known");
    gate("background_read", &["--write-baseline", &known]).exits(1);
    assert_has(
        &fs::read_to_string(&known).unwrap(),
        &["background-stop/read reader > compiler make reader"],
    );
    let ran = gate("background_read", &["--baseline", &known]).exits(0);
    assert_has(&ran.stdout, &["0 findings", "1 accepted by the baseline"]);
    assert_eq!(ran.stderr, "");
    assert_has(
        &gate("orphan", &["--baseline", &known]).exits(1).stderr,
        &["no finding matches", "background-stop/read"],
    );
    gate(
        "background_read",
        &[
            "--baseline",
            &scratch.write("other", "background-stop cat > *"),
        ],
    )
    .exits(1);
    gate(
        "background_read",
        &[
            "--baseline",
            &scratch.write("edited", "\u{feff}# ours\r\nBackground-Stop * > *\r\n"),
        ],
    )
    .exits(0);
}

#[test]
fn a_file_that_is_no_baseline_is_neither_used_nor_replaced() {
    let scratch = Scratch::new();
    let file = scratch.write("notes", "\nkeep this");
    assert_has(
        &gate("orphan", &["--baseline", &file]).exits(2).stderr,
        &["line 2", "expected KIND"],
    );
    assert_has(
        &gate("orphan", &["--write-baseline", &file]).exits(2).stderr,
        &["is no baseline"],
    );
    assert_eq!(fs::read_to_string(file).unwrap(), "\nkeep this");
}

#[test]
fn a_kind_can_be_raised_and_lowered() {
    gate("test_leaks_its_server", &[]).exits(0);
    assert_has(
        &gate(
            "test_leaks_its_server",
            &["--severity", "left-running=warning"],
        )
        .exits(1)
        .stdout,
        &["warning left-running"],
    );
    gate("background_read", &["--severity", "background-stop=INFO"]).exits(0);
}

#[test]
#[ignore = "needs python3"]
fn junit_has_a_failure_for_each_warning() {
    let read = "import sys, xml.etree.ElementTree as tree; suite = \
                tree.parse(sys.stdin).find('testsuite'); print(suite.get('tests'), \
                suite.get('failures'), len(suite.findall('testcase/failure')))";
    for (sample, counts) in [
        ("background_read", "2 1 1\n"),
        ("test_leaks_its_server", "2 0 0\n"),
        ("parent_waits_soon", "1 0 0\n"),
    ] {
        let script = "tracer export --format JUnit \"$0\" | python3 -c \"$1\"";
        assert_eq!(
            command("sh")
                .args(["-c", script])
                .arg(recording(sample))
                .arg(read)
                .text(),
            counts
        );
    }
}

#[test]
#[ignore = "needs root"]
fn the_report_can_have_a_file_of_its_own() {
    let scratch = Scratch::new();
    let report = scratch.path("report");
    let args = [
        "run",
        "--json",
        "--output",
        &report,
        "--",
        "sh",
        "-c",
        "printf progress >&2",
    ];
    assert_eq!(tracer(&args).exits(0).stderr, "progress");
    assert_eq!(
        json_lines(&fs::read_to_string(&report).unwrap())
            .last()
            .unwrap()["type"],
        "summary"
    );
    tracer(&args).fails(125, &["--force"]);
}

#[test]
fn a_misspelt_name_in_a_baseline_is_refused_with_the_nearest() {
    let scratch = Scratch::new();
    for (line, advice) in [
        ("sudden-death/crsh * > sh", "the nearest is crash"),
        ("left-runing * > sh", "the nearest is left-running"),
        ("left-running/crash * > sh", "remove /crash"),
    ] {
        let known = scratch.write("known", line);
        assert_has(
            &gate("orphan", &["--baseline", &known]).exits(2).stderr,
            &[advice],
        );
    }
}

#[test]
fn junit_fails_exactly_when_the_gate_does() {
    let options: [&[&str]; 5] = [
        &[],
        &["--min-severity", "error"],
        &["--ignore", "background-stop,left-running"],
        &["--severity", "left-running=error,background-stop=info"],
        &["--pid", "4194000"],
    ];
    for sample in [
        "background_read",
        "test_leaks_its_server",
        "parent_waits_soon",
    ] {
        for level in ["info", "warning", "error"] {
            for more in options {
                let status = |command: &[&str]| {
                    let mut command = tracer(command);
                    command
                        .arg(recording(sample))
                        .args(["--fail-on", level])
                        .args(more)
                        .ran()
                };
                let junit = status(&["export", "--format", "junit"]);
                assert_eq!(junit.status, status(&["replay"]).status);
                assert_eq!(
                    junit.stdout.contains("<failure"),
                    !junit.status.success(),
                    "{sample} {level} {more:?}"
                );
                assert_has(&junit.stdout, &[r#"errors="0""#, " time=\""]);
            }
        }
    }
}

#[test]
fn a_closed_pipe_changes_neither_the_status_nor_a_baseline() {
    let scratch = Scratch::new();
    let commands: [&[&str]; 3] = [
        &["replay", "--events"],
        &["replay", "--json"],
        &["export", "--format", "json"],
    ];
    for args in commands {
        let (_, closed) = std::io::pipe().unwrap();
        let known = scratch.write("known", "");
        let mut command = tracer(args);
        command.arg(recording("background_read")).stdout(closed);
        command
            .args(["--fail-on", "warning", "--write-baseline", &known])
            .exits(1);
        assert_has(&fs::read_to_string(known).unwrap(), &["background-stop"]);
    }
}

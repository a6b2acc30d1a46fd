//! What would disturb a real machine. `cargo xtask vm` builds these, and runs them in its guests.

use std::{fs, os::unix::process::CommandExt};

use crate::support::*;

fn assert_in_guest() {
    let is_guest = fs::read_to_string("/proc/cmdline")
        .unwrap()
        .contains("tracer-test-guest");
    assert!(
        is_guest,
        "this test is for the guests of `cargo xtask vm` alone"
    );
}

#[test]
fn kill_minus_one_hits_the_ancestors() {
    assert_in_guest();
    // As a user of its own, so that it reaches no other test.
    let lines = json_lines(
        &tracer(&[
            "run",
            "--json",
            "--user",
            "43213",
            "--",
            "sh",
            "-c",
            "sh -c 'kill -TERM -1'; true",
        ])
        .exits(143)
        .stderr,
    );
    let finding = of_type(&lines, "finding")[0];
    assert_eq!(brief(finding), "warning signal-hit-ancestor sh > sh");
    assert_has(finding["message"].as_str().unwrap(), &["kill -1"]);
}

#[test]
fn a_serial_terminal_stops_its_readers_and_is_hung_up() {
    assert_in_guest();
    let script =
        "set -m; cat & wait; kill -KILL $!; wait; sh -c 'kill -KILL $PPID; exec sleep 600'; true";
    let mut run = tracer(&[
        "run",
        "--json",
        "--",
        "setsid",
        "--fork",
        "--wait",
        "bash",
        "-c",
        "exec bash -c \"$0\" <>/dev/ttyS1 >&0 2>&0",
        script,
    ]);
    let lines = json_lines(
        &run.process_group(0)
            .ran()
            .stderr
            .lines()
            .filter(|line| line.starts_with('{'))
            .collect::<Vec<_>>()
            .join("\n"),
    );
    for (kind, cause) in [("background-stop", "read"), ("hangup", "leader-exit")] {
        let found = of_type(&lines, "finding").into_iter().any(|finding| {
            finding["kind"] == kind && finding["cause"] == cause && finding["tty"] == "ttyS1"
        });
        assert!(found, "no {kind} in {:#?}", briefs(&lines));
    }
}

#[test]
fn the_whole_machine_is_watched_with_the_hooks_asked_for() {
    assert_in_guest();
    let mut watch = Watch::filtered(&[]);
    command("sample").arg("orphan").exits(0);
    watch.until("orphan-hangup");
    let lines = watch.stop();
    assert_eq!(lines[0]["hooks"], hooks().replace("auto", "functions"));
    assert_eq!(of_type(&lines, "process")[0]["process"]["pid"], 1);
    assert!(
        lines
            .iter()
            .all(|line| line["process"]["pid"] != watch.child.pid().as_raw()
                && line["process"]["comm"] != "kthreadd")
    );
}

#[test]
fn function_hooks_see_a_write_fail() {
    assert_in_guest();
    let script = "stty tostop; (sh -c '(until  ! kill -0 $$; do :; done 2>&-; echo x; touch \
                  done) &' &); until test -e done; do sleep 0.1; done";
    let home = Scratch::new();
    let mut screen = screen::Screen::bash(home.dir());
    let mut watch = Watch::start(screen.child.pid(), &[]);
    screen.run(script);
    let failed = of_type(&watch.stop(), "io-error")
        .iter()
        .any(|error| error["write"] == true);
    assert_eq!(failed, hooks() != "tracepoints");
}

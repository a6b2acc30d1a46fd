//! `watch`: its filters, its start from a snapshot, and its output.

use std::{fs, process::Stdio};

use ::samples::kit;
use serde_json::Value;

use crate::support::{screen::Screen, *};

fn commands(lines: &[Value]) -> Vec<&str> {
    of_type(lines, "exec")
        .iter()
        .map(|exec| exec["process"]["comm"].as_str().unwrap())
        .collect()
}

#[test]
#[ignore = "needs root"]
fn a_job_on_one_terminal_is_explained_on_another() {
    let home = Scratch::new();
    let mut work = Screen::bash(home.dir());
    let mut watch = Screen::start(tracer(&[
        "watch",
        "--plain",
        "--tty",
        &work.tty,
        "--fail-on",
        "warning",
    ]));
    watch.until_shown("watching");
    work.run("cat &");
    watch.until_shown("hint:");
    assert_has(
        &watch.text(),
        &[
            "warning background-stop (read)",
            "read from the terminal while in the background",
            "type `fg`",
        ],
    );
    assert!(watch.raw().contains("\x1b[1m"), "a terminal gets colour");
    watch.press("\x03");
    assert_eq!(watch.child.wait().code(), Some(1));
}

#[test]
#[ignore = "needs root"]
fn a_job_stopped_before_the_start_is_known() {
    let home = Scratch::new();
    let mut screen = Screen::bash(home.dir());
    screen.run("sh -c 'sleep 600 & kill -STOP $!; exec tail -f /dev/null' &");
    let (parent, sid) = (screen.find("tail"), screen.child.pid().to_string());
    wait_for("its child to stop", || {
        kit::descendants(parent)
            .into_iter()
            .find(|stat| stat.state == 'T')
    });
    let mut watch = Watch::filtered(&["--sid", &sid]);
    let rows = tree_rows(&tracer(&["tree", "--json", &watch.recording]).lines()[0]);
    assert_eq!(
        rows.iter().filter(|row| row["state"] == "stopped").count(),
        1
    );
    kill(parent, Signal::SIGKILL).unwrap();
    watch.until("orphan-hangup");
    let lines = watch.stop();
    let finding = of_type(&lines, "finding")
        .into_iter()
        .find(|finding| finding["kind"] == "orphan-hangup")
        .unwrap();
    assert_has(
        finding["message"].as_str().unwrap(),
        &["the trace does not show by whom"],
    );
}

#[test]
#[ignore = "needs root"]
fn filters_keep_other_processes_out_of_the_recording() {
    let home = Scratch::new();
    let (mut inside, mut outside) = (Screen::bash(home.dir()), Screen::bash(home.dir()));
    let leader = inside.child.pid().to_string();
    let mut watches = [
        ["--pid", &leader],
        ["--sid", &leader],
        ["--tty", &inside.tty],
    ]
    .map(|filter| Watch::filtered(&filter));
    let mut by_user = Watch::filtered(&["--uid", "43210"]);
    outside.run("uname");
    inside.run("id");
    command("setpriv")
        .args(["--reuid", "43210", "true"])
        .exits(0);
    for watch in &mut watches {
        assert_eq!(commands(&watch.stop()), ["id"]);
        assert!(
            !fs::read_to_string(&watch.recording)
                .unwrap()
                .contains("uname")
        );
    }
    assert_eq!(commands(&by_user.stop()), ["true"]);
}

#[test]
#[ignore = "needs root"]
fn an_absence_is_reported_with_no_further_event() {
    let home = Scratch::new();
    let screen = Screen::bash(home.dir());
    let mut watch = Watch::start(screen.child.pid(), &[]);
    screen.press("sh -c 'sh -c \"kill -TSTP \\$\\$\"; true'\n");
    watch.until("partial-stop");
    assert_eq!(
        watch.stop(),
        tracer(&["replay", "--json", &watch.recording]).lines()
    );
}

#[test]
#[ignore = "needs root"]
fn a_closed_pipe_ends_it_quietly() {
    let home = Scratch::new();
    let mut screen = Screen::bash(home.dir());
    let errors = home.path("errors");
    let mut watch = tracer(&["watch", "--json", "--pid", &screen.child.pid().to_string()]);
    let mut watch = Guarded::spawn(
        watch
            .stdout(Stdio::piped())
            .stderr(fs::File::create(&errors).unwrap()),
    );
    drop(watch.0.stdout.take());
    screen.run("id");
    assert!(watch.wait().success());
    assert_eq!(fs::read_to_string(errors).unwrap(), "");
}

#[test]
#[ignore = "needs root"]
fn long_arguments_are_marked_and_no_args_keeps_all_out() {
    let long = "x".repeat(5000);
    let lines = json_lines(
        &tracer(&["run", "--json", "--", "true", "", &long])
            .exits(0)
            .stderr,
    );
    let exec = of_type(&lines, "exec")[0];
    assert_eq!(
        (&exec["args"][0], &exec["args"][1], &exec["truncated"]),
        (&"true".into(), &"".into(), &true.into())
    );
    let output = tracer(&["run", "--json", "--no-args", "--", "true", "secret"])
        .exits(0)
        .stderr;
    assert!(
        output.contains("\"exec\"") && !output.contains("secret"),
        "{output}"
    );
}

#[test]
#[ignore = "needs root"]
fn signals_that_bear_on_nothing_are_left_out_unless_asked_for() {
    let mentions = |flags: &[&str]| {
        let args = [
            &["run", "--json"],
            flags,
            &["--", "sh", "-c", "trap : ALRM; kill -ALRM $$"],
        ]
        .concat();
        tracer(&args)
            .exits(0)
            .stderr
            .contains("\"signal\":\"SIGALRM\"")
    };
    assert_eq!((mentions(&[]), mentions(&["--all-signals"])), (false, true));
}

#[test]
fn the_present_tree_equals_proc() {
    let home = Scratch::new();
    let mut screen = Screen::bash(home.dir());
    screen.run("cat &");
    let cat = screen.find("cat");
    kit::until_stopped(cat);
    let rows = tree_rows(&tracer(&["tree", "--json", "--tty", &screen.tty]).lines()[0]);
    assert_eq!(rows.len(), 2);
    for row in rows {
        let stat = kit::stat(Pid::from_raw(row["pid"].as_i64().unwrap() as i32)).unwrap();
        assert_eq!(
            [&row["ppid"], &row["pgid"], &row["sid"], &row["foreground"]],
            [stat.ppid, stat.pgrp, stat.session, stat.tpgid]
                .map(Value::from)
                .each_ref()
        );
        assert_eq!(
            (row["state"] == "stopped", row["orphaned"] == false),
            (stat.pid == cat.as_raw(), stat.pid == cat.as_raw())
        );
    }
    assert_has(
        &tracer(&["tree", "--tty", &screen.tty]).text(),
        &["foreground", "background", "stopped cat"],
    );
}

//! `run` passes on its command's status, and does not disturb it.

use std::{
    fs,
    os::unix::{
        fs::{MetadataExt, PermissionsExt},
        process::ExitStatusExt,
    },
};

use ::samples::kit;

use crate::support::{screen::Screen, *};

#[test]
fn a_bad_option_is_125() {
    tracer(&["run", "--nonesuch", "--", "true"]).exits(125);
    tracer(&["replay", "--nonesuch"]).exits(2);
}

#[test]
#[ignore = "needs root"]
fn statuses_are_those_of_env() {
    assert_eq!(tracer(&["run", "--", "true"]).exits(0).stderr, "");
    tracer(&["run", "--", "sh", "-c", "exit 7"]).exits(7);
    tracer(&["run", "--", "sh", "-c", "kill -TERM $$"]).exits(143);
    tracer(&["run", "--", "/dev/null"]).fails(126, &["cannot run /dev/null"]);
    tracer(&["run", "--", "nonesuch"]).fails(127, &["cannot run nonesuch"]);
}

#[test]
#[ignore = "needs root"]
fn fail_on_is_a_gate() {
    let gate = |more: &[&str]| tracer(&[&["run", "--fail-on", "warning"], more].concat());
    assert_has(
        &gate(&["--", "sample", "background_read"]).exits(1).stderr,
        &["background-stop"],
    );
    gate(&[
        "--ignore",
        "background-stop",
        "--",
        "sample",
        "background_read",
    ])
    .exits(0);
    gate(&["--", "sample", "parent_exits"]).exits(0);
    gate(&["--", "sh", "-c", "sample background_read; exit 9"]).exits(9);
}

#[test]
#[ignore = "needs root"]
fn the_command_inherits_what_it_would_untraced() {
    let scratch = Scratch::new();
    scratch.write(
        "probe",
        "cut -d' ' -f5-8 /proc/$$/stat; ls /proc/$$/fd; readlink /proc/$$/ns/mnt; cat \
         /proc/$$/mountinfo /proc/$$/limits",
    );
    // A shell changes its own mask as it forks, so the signals are read without one.
    let compare = "exec 7</dev/null; trap '' USR1 $1; look() { \"$@\" sh probe; env \
                   --block-signal=USR2 \"$@\" grep -E '^Sig(Blk|Ign)|^Umask|^[UG]id' \
                   /proc/self/status; }; look >bare <&-; look tracer run --hooks $HOOKS -- >traced <&-";
    for ignored in ["HUP", "PIPE"] {
        let mut shell = command("sh");
        shell
            .args(["-c", compare, "sh", ignored])
            .current_dir(scratch.dir());
        assert!(Screen::start(shell).child.wait().success());
        let read = |name| fs::read_to_string(scratch.path(name)).unwrap();
        assert_has(&read("bare"), &["SigBlk: 0000000000000800", "mnt:"]);
        assert_eq!(read("traced"), read("bare"));
    }
}

#[test]
#[ignore = "needs root"]
fn under_sudo_the_command_and_the_recording_are_the_callers() {
    let scratch = Scratch::new();
    fs::set_permissions(scratch.dir(), fs::Permissions::from_mode(0o777)).unwrap();
    let file = scratch.path("recording");
    let sudo = [("SUDO_UID", "4321"), ("SUDO_GID", "4322")];
    assert_eq!(
        tracer(&["run", "--record", &file, "--", "sh", "-c", "id -u; id -G"])
            .envs(sudo)
            .text(),
        "4321\n4322\n"
    );
    let metadata = fs::metadata(&file).unwrap();
    assert_eq!(
        (metadata.uid(), metadata.gid(), metadata.mode() & 0o777),
        (4321, 4322, 0o600)
    );
    assert_eq!(
        tracer(&["run", "--user", "0", "--", "id", "-u"])
            .envs(sudo)
            .text(),
        "0\n"
    );
}

#[test]
#[ignore = "needs root"]
fn ctrl_z_fg_and_ctrl_c_work_and_collection_goes_on() {
    let home = Scratch::new();
    let mut screen = Screen::bash(home.dir());
    screen.press("tracer run --hooks $HOOKS --record recording -- sleep 600\n");
    let sleep = screen.find("sleep");
    screen.press("\x1a");
    screen.until_shown("Stopped");
    assert!(kit::is_stopped(sleep));
    let stop = if has_probes() {
        r#""type":"deliver""#
    } else {
        r#""stopped":true"#
    };
    until_file_has(&home.path("recording"), stop);
    screen.press("fg\n");
    screen.until_in_front(sleep);
    screen.press("\x03");
    screen.until_in_front(screen.child.pid());
    screen.run("echo status $?");
    assert_has(&screen.text(), &["status 130"]);
    assert_has(
        &tracer(&["why", "sleep", &home.path("recording")]).text(),
        if has_probes() {
            &["died of SIGINT from Ctrl-C", "which continued it"]
        } else {
            &["died of SIGINT. Without probes"]
        },
    );
}

#[test]
#[ignore = "needs root"]
fn a_hangup_is_recorded_to_its_end() {
    let home = Scratch::new();
    let screen = Screen::bash(home.dir());
    screen.press("tracer run --hooks $HOOKS --record recording -- sleep 600\n");
    screen.find("sleep");
    screen.child.signal(Signal::SIGHUP);
    until_file_has(&home.path("recording"), "\"type\":\"end\"");
    assert_has(
        &tracer(&["why", "sleep", &home.path("recording")]).text(),
        &[if has_probes() {
            "died of SIGHUP from bash"
        } else {
            "died of SIGHUP."
        }],
    );
}

#[test]
#[ignore = "needs root"]
fn signals_to_the_tracer_reach_the_command_once() {
    let scratch = Scratch::new();
    let (file, log) = (scratch.path("recording"), scratch.path("log"));
    let script = format!("trap 'echo term >>{log}' TERM; echo ready >{log}; while :; do :; done");
    let mut front = Guarded::spawn(&mut tracer(&[
        "run", "--record", &file, "--", "sh", "-c", &script,
    ]));
    until_file_has(&log, "ready");
    front.signal(Signal::SIGTERM);
    until_file_has(&log, "term");
    let shell = kit::descendants(front.pid())
        .into_iter()
        .find(|stat| stat.comm == "sh")
        .unwrap();
    let shell = Pid::from_raw(shell.pid);
    kill(shell, Signal::SIGSTOP).unwrap();
    kit::until_stopped(front.pid());
    kill(shell, Signal::SIGCONT).unwrap();
    wait_for("the front to go on", || {
        (!kit::is_stopped(front.pid())).then_some(())
    });
    front.signal(Signal::SIGKILL);
    assert_eq!(front.wait().signal(), Some(9));
    until_file_has(&file, "\"type\":\"end\"");
    assert_eq!(fs::read_to_string(&log).unwrap(), "ready\nterm\n");
    let exit = of_type(&tracer(&["replay", "--json", &file]).lines(), "exit")[0].clone();
    assert_eq!(exit["signal"], "SIGKILL");
    if !has_probes() {
        return;
    }
    assert_has(
        &tracer(&["why", "sh", &file]).text(),
        &[
            &format!("({}) [child of ", std::process::id()),
            &format!("({})] sent SIGTERM", std::os::unix::process::parent_id()),
        ],
    );
}

#[test]
#[ignore = "needs root"]
fn only_the_command_holds_its_descriptors() {
    let scratch = Scratch::new();
    // The command ends only when the other ends of its three pipes have seen it close them.
    scratch.write(
        "command",
        "exec <&- >&- 7>&-; until [ -e in -a -e out -a -e extra ]; do sleep 0.01; done",
    );
    let script = "mkfifo fifo; { cat fifo; touch extra; } &
                  { yes; touch in; } | tracer run --hooks $HOOKS -- sh command 7>fifo | { cat; touch out; }";
    assert!(
        Guarded::spawn(
            command("sh")
                .args(["-c", script])
                .current_dir(scratch.dir())
        )
        .wait()
        .success()
    );
}

#[test]
#[ignore = "needs root"]
fn the_commands_death_is_explained_in_a_line() {
    let last_words = |script, status| {
        tracer(&[
            "run",
            "--ignore",
            "sudden-death",
            "--",
            "bash",
            "-c",
            script,
        ])
        .exits(status)
        .stderr
    };
    let over_limit = last_words("ulimit -t 1; while :; do :; done", 137);
    assert_has(&over_limit, &["died of SIGKILL", "RLIMIT_CPU"]);
    assert_has(over_limit.lines().nth(1).unwrap(), &["hint:", "ulimit -t"]);
    assert_has(
        &last_words("exec 2>&-; sh -c 'kill $$'; exit", 143),
        &["repeats the status of sh", "SIGTERM that it sent itself"],
    );
    assert_has(&last_words("exit 137", 137), &["It was sent no SIGKILL"]);
}

#[test]
#[ignore = "needs root"]
fn findings_that_are_alike_are_folded() {
    let script =
        "exec 2>&-; ulimit -c 0; for _ in 1 2 3 4 5 6 7; do sh -c 'kill -ABRT $$'; done; true";
    let text = tracer(&["run", "--", "bash", "-c", script]).exits(0).stderr;
    assert_eq!(text.matches("sudden-death (crash)").count(), 3);
    assert_has(&text, &["sh and others like it: 5 times in all"]);
}

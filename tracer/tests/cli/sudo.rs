//! `run` and `watch` without root, through a real sudo whose rules only these tests see.

use std::{fs, os::unix::fs::MetadataExt, process::Command};

use ::samples::kit;

use crate::support::{screen::Screen, *};

const NOBODY: u32 = 65534;
const NO_PASSWORD: &str = "Defaults use_pty\nnobody ALL=(ALL) NOPASSWD: ALL";

/// A script that runs as nobody, in the scratch directory, which is also its home and on its path.
fn as_nobody(scratch: &Scratch, rules: &str, script: &str) -> Command {
    scratch.public_tracer();
    let prepare = "mount -t tmpfs -o mode=755 none /etc/sudoers.d && echo \"$0\" \
                   >/etc/sudoers.d/test && exec setpriv --reuid 65534 --regid 65534 \
                   --clear-groups env HOME=$PWD PATH=$PWD:/usr/bin:/bin PS1='$ ' bash --norc -c \
                   \"$1\"";
    let mut command = command("unshare");
    command
        .args(["--mount", "sh", "-c", prepare, rules, script])
        .current_dir(scratch.dir());
    command
}

#[test]
#[ignore = "needs root and sudo"]
fn the_command_is_the_users_own_child() {
    let scratch = Scratch::new();
    let script = "printf '#!/bin/sh\\necho $(id -u) $MARK >&7; kill $$' >own; chmod +x own; \
                  MARK=kept tracer run --record recording --write-baseline known own 7>&1";
    let ran = as_nobody(&scratch, NO_PASSWORD, script).exits(143);
    assert_eq!(ran.stdout, "65534 kept\n");
    assert_has(&ran.stderr, &["died of SIGTERM that it sent itself"]);
    for file in ["recording", "known"] {
        assert_eq!(fs::metadata(scratch.path(file)).unwrap().uid(), NOBODY);
    }
}

#[test]
#[ignore = "needs root and sudo"]
fn the_collector_has_only_the_users_rights_to_files_and_signals() {
    let scratch = Scratch::new();
    fs::create_dir(scratch.path("roots")).unwrap();
    for flag in ["--record", "--output"] {
        let ran = as_nobody(
            &scratch,
            NO_PASSWORD,
            &format!("tracer run {flag} roots/file -- touch ran"),
        )
        .exits(125);
        assert_has(&ran.stderr, &["cannot create roots/file"]);
    }
    assert!(!fs::exists(scratch.path("ran")).unwrap());
    let mut run = Guarded::spawn(&mut as_nobody(
        &scratch,
        NO_PASSWORD,
        "exec tracer run --record recording -- sleep 600",
    ));
    until_file_has(&scratch.path("recording"), "\"exec\"");
    // The collector is the process that has locked the recording.
    let inode = format!(
        ":{} ",
        fs::metadata(scratch.path("recording")).unwrap().ino()
    );
    let locks = fs::read_to_string("/proc/locks").unwrap();
    let collector = locks
        .lines()
        .find(|line| line.contains(&inode))
        .unwrap()
        .split_whitespace()
        .nth(4)
        .unwrap();
    let status = fs::read_to_string(format!("/proc/{collector}/status")).unwrap();
    assert_has(
        &status,
        &["Uid: 65534 65534 65534 65534", "CapPrm: 000000c000080000"],
    );
    run.signal(Signal::SIGTERM);
    assert_eq!(run.wait().code(), Some(143));
}

#[test]
#[ignore = "needs root and sudo"]
fn with_no_way_to_ask_it_fails_at_once() {
    let scratch = Scratch::new();
    for (line, status) in [("run -- true", 125), ("watch --uid 43217", 2)] {
        let ran = as_nobody(
            &scratch,
            "nobody ALL=(ALL) ALL",
            &format!("setsid --wait tracer {line}"),
        )
        .exits(status);
        assert_has(&ran.stderr, &["no terminal to ask for a password on"]);
    }
}

#[test]
#[ignore = "needs root and sudo"]
fn no_pty_of_sudos_comes_between() {
    let scratch = Scratch::new();
    let mut screen = Screen::start(as_nobody(&scratch, NO_PASSWORD, "exec bash --norc -i"));
    screen.press("tracer run -- sleep 600\n");
    let sleep = screen.find("sleep");
    assert_eq!(
        kit::stat(sleep).unwrap().session,
        screen.child.pid().as_raw()
    );
    screen.press("\x1a");
    screen.until_shown("Stopped");
    screen.press("fg\n");
    screen.until_in_front(sleep);
    screen.press("\x03");
    screen.until_shown("from Ctrl-C");
    screen.until_in_front(screen.child.pid());
    screen.run("true");
}

#[test]
#[ignore = "needs root and sudo"]
fn the_manuals_flight_recorder_works_as_typed() {
    let scratch = Scratch::new();
    let manual = fs::read_to_string(root().join("docs/recordings.md")).unwrap();
    let line = manual
        .lines()
        .find(|line| line.contains("tracer watch") && line.contains("--max-size"))
        .unwrap();
    let script = format!(
        "{line} --uid 43218 & until test -s flight/piece*; do sleep 0.05; done; kill $!; wait $!"
    );
    assert!(
        Guarded::spawn(&mut as_nobody(&scratch, NO_PASSWORD, &script))
            .wait()
            .success()
    );
    assert_eq!(fs::metadata(scratch.path("flight")).unwrap().uid(), NOBODY);
}

#[test]
#[ignore = "needs root"]
fn under_other_tools_too_the_command_is_the_callers() {
    for caller in [("DOAS_USER", "nobody"), ("PKEXEC_UID", "65534")] {
        assert_eq!(
            tracer(&["run", "--", "id", "-u"]).envs([caller]).text(),
            "65534\n"
        );
        tracer(&["run", "--", "nonesuch"])
            .envs([caller])
            .env("PATH", "/usr/bin")
            .fails(127, &["leave it out"]);
    }
}

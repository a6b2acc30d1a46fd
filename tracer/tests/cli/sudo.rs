//! `run` and `watch` without root, through a real sudo whose rules only these tests see.

use std::{
    fs,
    os::unix::fs::{MetadataExt, PermissionsExt},
    process::Command,
};

use ::samples::kit;

use crate::support::{screen::Screen, *};

const NOBODY: u32 = 65534;
const NO_PASSWORD: &str = "Defaults use_pty\nnobody ALL=(ALL) NOPASSWD: ALL";

/// A script that runs as nobody, in the scratch directory, which is also its home and on its path.
/// The variable `LIMITS` may hold more options for `setpriv`.
fn as_nobody(scratch: &Scratch, rules: &str, script: &str) -> Command {
    scratch.public_tracer();
    let prepare = "mount -t tmpfs -o mode=755 none /etc/sudoers.d && echo \"$0\" \
                   >/etc/sudoers.d/test && exec setpriv $LIMITS --reuid 65534 --regid 65534 \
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
        .find(|line| line.contains(&inode) && line.contains("FLOCK"))
        .unwrap()
        .split_whitespace()
        .nth(4)
        .unwrap();
    let status = fs::read_to_string(format!("/proc/{collector}/status")).unwrap();
    assert_has(
        &status,
        &[
            "Uid: 65534 65534 65534 65534",
            "CapPrm: 000000c000080004",
            "CapEff: 000000c000080000",
        ],
    );
    run.signal(Signal::SIGTERM);
    assert_eq!(run.wait().code(), Some(143));
}

#[test]
#[ignore = "needs root and sudo"]
fn with_no_way_to_ask_it_fails_at_once() {
    let scratch = Scratch::new();
    for (line, status) in [("run --hooks ebpf -- true", 125), ("watch --uid 43217", 2)] {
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

#[test]
#[ignore = "needs root"]
fn under_doas_sudos_variables_are_not_believed() {
    for forged in ["0", "4321"] {
        let variables = [
            ("DOAS_USER", "nobody"),
            ("SUDO_UID", forged),
            ("SUDO_GID", forged),
        ];
        assert_eq!(
            tracer(&["run", "--", "id", "-u"]).envs(variables).text(),
            "65534\n"
        );
    }
}

#[test]
#[ignore = "needs root and sudo"]
fn no_option_tells_what_a_closed_directory_holds() {
    let scratch = Scratch::new();
    let closed = scratch.path("closed");
    fs::create_dir_all(format!("{closed}/open/directory")).unwrap();
    fs::set_permissions(&closed, fs::Permissions::from_mode(0o700)).unwrap();
    scratch.write("closed/open/file", "");
    let inside = Guarded::spawn(
        command("sleep")
            .arg("600")
            .current_dir(format!("{closed}/open")),
    );
    let options = [
        "--record",
        "--force --record",
        "--max-size 1M --record",
        "--baseline",
        "--write-baseline",
    ];
    let mut lines = vec!["tracer run --output $path true".to_owned()];
    for option in options {
        lines.push(format!("tracer run {option} $path true"));
        lines.push(format!("sudo ./tracer watch --uid 43219 {option} $path"));
    }
    for line in lines {
        let script = format!(
            "for place in closed/open /proc/{}/cwd; do for name in file directory nonesuch; do \
             path=$place/$name; {line} 2>&1 | sed \"s|$path||g\" | tr '\\n' ' '; echo; done; done",
            inside.pid()
        );
        let text = as_nobody(&scratch, NO_PASSWORD, &script).text();
        let answers: Vec<_> = text.lines().collect();
        assert_has(&text.to_lowercase(), &["permission denied"]);
        assert!(
            answers.iter().all(|answer| *answer == answers[0]),
            "{line}:\n{text}"
        );
    }
}

#[test]
#[ignore = "needs root and sudo"]
fn a_baseline_may_be_a_pipe() {
    let scratch = Scratch::new();
    let forms = [
        "TRACER --baseline /dev/stdin < <(echo 'hangup a > b') REST",
        "TRACER --baseline=<(echo 'hangup a > b') REST",
    ];
    for form in forms {
        for tracer in ["tracer", "sudo ./tracer"] {
            let run = form
                .replace("TRACER", &format!("{tracer} run"))
                .replace("REST", "true");
            let watch = form
                .replace(
                    "TRACER",
                    &format!("rm -f out; {tracer} watch --json --uid 43220"),
                )
                .replace(
                    "REST",
                    ">out & until test -s out; \
                 do sleep 0.05; done; kill $!; wait $!",
                );
            for script in [run, watch] {
                let ran = as_nobody(&scratch, NO_PASSWORD, &script).exits(0);
                assert_has(&ran.stderr, &["hangup a > b"]);
            }
        }
    }
}

#[test]
#[ignore = "needs root and sudo"]
fn paths_are_the_callers_although_sudo_changes_the_directory() {
    let scratch = Scratch::new();
    let script = "tracer run --record a --output b --write-baseline c true; tracer watch --uid 43221 \
                  --record d --write-baseline e & until test -s d; do sleep 0.05; done; kill $!; wait $!";
    as_nobody(
        &scratch,
        &format!("Defaults runcwd=/\n{NO_PASSWORD}"),
        script,
    )
    .exits(0);
    for file in ["a", "b", "c", "d", "e"] {
        assert_eq!(fs::metadata(scratch.path(file)).unwrap().uid(), NOBODY);
    }
}

#[test]
#[ignore = "needs root and sudo"]
fn a_refusal_names_its_own_cause() {
    let scratch = Scratch::new();
    let line = "setsid --wait tracer run --hooks ebpf -- true";
    as_nobody(
        &scratch,
        NO_PASSWORD,
        &format!("setpriv --no-new-privs {line}"),
    )
    .fails(125, &["no_new_privs"]);
    as_nobody(
        &scratch,
        &format!(
            "nobody ALL=(ALL) NOPASSWD: ALL, !{}",
            scratch.path("tracer")
        ),
        line,
    )
    .fails(125, &["sudo did not grant it", "not allowed"]);
    let in_container = |prepare: &[&str]| {
        let inner = as_nobody(&scratch, NO_PASSWORD, line);
        let mut outer = command(prepare[0]);
        outer
            .args(&prepare[1..])
            .arg(inner.get_program())
            .args(inner.get_args())
            .current_dir(scratch.dir());
        outer
    };
    let mut bare = in_container(&["env", "LIMITS=--bounding-set=-sys_admin,-bpf,-perfmon"]);
    bare.fails(125, &["does not allow those capabilities"]);
    let hide = "mount -t tmpfs none /sys/kernel/btf && exec \"$@\"";
    in_container(&["unshare", "--mount", "sh", "-c", hide, "-"])
        .fails(125, &["sudo granted root", "BTF"]);
}

#[test]
#[ignore = "needs root and sudo"]
fn a_users_gate_sees_a_leak_under_sudo() {
    let scratch = Scratch::new();
    let script = "setsid --wait tracer run --fail-on warning -- \
                  sh -c 'x=$(sudo sh -c \"sleep 4 &\")'";
    let ran = as_nobody(&scratch, NO_PASSWORD, script).exits(1);
    assert_has(&ran.stderr, &["stream-held-open"]);
}

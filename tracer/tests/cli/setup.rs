//! Each thing that tracing can lack gets one message with its remedy.

use std::{fs, process::Command};

use sha2::{Digest, Sha256};

use crate::support::*;

/// Runs `tracer ARGS` after `script` has changed a mount namespace of its own.
fn with_mounts(script: &str, args: &str) -> Command {
    let mut unshare = command("unshare");
    unshare.args([
        "--mount",
        "sh",
        "-c",
        &format!("{script} && exec tracer {args}"),
    ]);
    unshare
}

const NO_BTF: &str = "mount -t tmpfs none /sys/kernel/btf";
const LOCKED_DOWN: &str = "cp /sys/kernel/btf/vmlinux $0.btf && mount -t tmpfs none /sys/kernel \
                           && mkdir /sys/kernel/btf /sys/kernel/security && mv $0.btf \
                           /sys/kernel/btf/vmlinux && echo 'none integrity [confidentiality]' \
                           >/sys/kernel/security/lockdown";
const NO_CALL_TRACEPOINTS: &str =
    "mount -t tmpfs none /sys/kernel/tracing && mkdir /sys/kernel/tracing/events";

fn without_capabilities(args: &[&str]) -> Command {
    let mut command = command(if nix::unistd::geteuid().is_root() {
        "setpriv"
    } else {
        "env"
    });
    command.args(
        nix::unistd::geteuid()
            .is_root()
            .then_some(["--bounding-set", "-all", "--inh-caps", "-all"])
            .into_iter()
            .flatten(),
    );
    command.arg(TRACER).args(args);
    command
}

#[test]
fn the_committed_probes_are_those_of_the_sources() {
    let digests = fs::read_to_string(root().join("tracer/probes/sources.sha256")).unwrap();
    for (digest, path) in digests.lines().map(|line| line.split_once("  ").unwrap()) {
        let now = format!("{:x}", Sha256::digest(fs::read(root().join(path)).unwrap()));
        assert_eq!(now, digest, "{path} has changed: run `cargo xtask ebpf`");
    }
    assert!(digests.contains("probes/main.rs"));
}

#[test]
fn no_privilege() {
    without_capabilities(&["watch", "--uid", "43211"]).fails(2, &["needs root", "sudo"]);
    without_capabilities(&["run", "--hooks", "ebpf", "--", "true"])
        .fails(125, &["needs root", "sudo"]);
    assert_has(
        &without_capabilities(&["doctor"]).exits(2).stdout,
        &["FAIL privileges", "sudo"],
    );
}

#[test]
#[ignore = "needs root"]
fn no_btf() {
    with_mounts(NO_BTF, "run --hooks ebpf -- true").fails(125, &["BTF", "CONFIG_DEBUG_INFO_BTF"]);
    assert_has(
        &with_mounts(NO_BTF, "doctor").exits(2).stdout,
        &["FAIL BTF", "CONFIG_DEBUG_INFO_BTF"],
    );
}

#[test]
#[ignore = "needs root"]
fn lockdown() {
    let scratch = Scratch::new();
    with_mounts(LOCKED_DOWN, "run --hooks ebpf -- true")
        .current_dir(scratch.dir())
        .fails(125, &["lockdown", "lockdown=integrity"]);
}

#[test]
#[ignore = "needs root"]
fn a_missing_hook() {
    with_mounts(NO_CALL_TRACEPOINTS, "run --hooks tracepoints -- true")
        .fails(125, &["hook sys_exit_", "CONFIG_FTRACE_SYSCALLS"]);
    assert_has(
        &with_mounts(NO_CALL_TRACEPOINTS, "doctor --hooks tracepoints")
            .exits(2)
            .stdout,
        &["FAIL sys_exit_kill"],
    );
}

#[test]
#[ignore = "needs root"]
fn an_unwritable_recording_keeps_the_command_from_running() {
    let ran = tracer(&[
        "run",
        "--record",
        "/nonesuch/recording",
        "--",
        "echo",
        "ran",
    ])
    .exits(125);
    assert_eq!((ran.stdout.as_str(), ran.stderr.lines().count()), ("", 1));
    assert_has(
        &ran.stderr,
        &["cannot create /nonesuch/recording", "create its directory"],
    );
}

#[test]
#[ignore = "needs root"]
fn proc_of_another_namespace() {
    command("unshare")
        .args(["--pid", "--fork", "tracer", "watch"])
        .fails(2, &["another pid namespace", "--mount-proc"]);
}

#[test]
#[ignore = "needs root"]
fn doctor_passes_on_a_sound_machine() {
    let report = tracer(&["doctor", "--hooks", &hooks()]).text();
    assert_has(
        &report,
        &[
            "ok privileges",
            "ok BTF",
            "ok lockdown",
            "ok signal_generate",
            "ok a real event",
            "Tracing works here",
        ],
    );
}

/// `tracer run` as a user with only these capabilities, where tracefs is mounted.
fn with_capabilities(capabilities: &str) -> Ran {
    let scratch = Scratch::new();
    let copy = scratch.path("tracer");
    let grant = format!(
        "--reuid 43212 --regid 43212 --clear-groups --inh-caps {capabilities} --ambient-caps \
         {capabilities}"
    );
    let script = format!(
        "cp {TRACER} {copy} && chmod 755 {} && {{ test -d /sys/kernel/tracing/events || mount \
         -t tracefs none /sys/kernel/tracing; }} && exec setpriv {grant} {copy} run --hooks {} \
         --json -- setsid --wait true",
        scratch.dir().display(),
        hooks()
    );
    command("unshare")
        .args(["--mount", "sh", "-c", &script])
        .ran()
}

#[test]
#[ignore = "needs root"]
fn capabilities_can_stand_in_for_root() {
    let mut ran = with_capabilities("+bpf,+perfmon,+dac_read_search");
    if ran.stderr.contains("perf_event_paranoid") {
        assert_has(&ran.stderr, &["CAP_SYS_ADMIN", "--hooks functions"]);
        ran = with_capabilities("+sys_admin,+dac_read_search");
    }
    assert!(ran.status.success(), "{}", ran.stderr);
    assert_eq!(
        of_type(&json_lines(&ran.stderr), "setsid")[0]["process"]["uid"],
        43212
    );
    assert_has(&with_capabilities("+bpf").stderr, &["CAP_PERFMON"]);
}

/// The lines of `doctor`'s report that follow the attachments.
fn answers(report: &str) -> Vec<&str> {
    report
        .lines()
        .skip_while(|line| !line.contains("a real event"))
        .skip(1)
        .collect()
}

#[test]
#[ignore = "needs root"]
fn doctor_checks_answers_in_a_pid_namespace_and_leaves_no_process() {
    // What it inherits must not matter. The shell is the namespace's init, and would adopt any
    // leftover.
    let script = format!(
        "env --ignore-signal=HUP,INT,TSTP,TTIN,CHLD --block-signal=TERM setsid tracer doctor \
         --hooks {} && echo left: /proc/[0-9]*",
        hooks()
    );
    let report = command("unshare")
        .args(["--pid", "--fork", "--mount-proc", "sh", "-c", &script])
        .text();
    assert_has(
        &report,
        &[
            "ok kill to a process",
            "ok Ctrl-C",
            "ok vhangup",
            "ok a pid namespace's end",
            "ok a reap",
        ],
    );
    assert!(report.ends_with("left: /proc/1\n"), "{report}");
    for line in answers(&report)
        .into_iter()
        .filter(|line| line.contains("not tried"))
    {
        assert_has(line, &["it takes Linux"]);
    }
}

#[test]
#[ignore = "needs root"]
fn doctor_says_what_its_rights_did_not_let_it_try() {
    let mut doctor = command("setpriv");
    doctor.args([
        "--bounding-set",
        "-sys_tty_config",
        "--inh-caps",
        "-all",
        TRACER,
        "doctor",
        "--hooks",
        &hooks(),
    ]);
    assert_has(
        &doctor.text(),
        &[
            "no vhangup not tried: it takes CAP_SYS_TTY_CONFIG",
            "Tracing works here",
        ],
    );
}

#[test]
#[ignore = "needs root"]
fn too_few_descriptors() {
    let limited = |limit: &str| {
        let script = format!(
            "ulimit {limit}; exec tracer run --hooks {} -- true",
            hooks()
        );
        command("sh").args(["-c", &script]).ran()
    };
    for limit in (8..=104).step_by(4) {
        let ran = limited(&format!("-n {limit}"));
        if !ran.status.success() {
            assert_eq!(ran.status.code(), Some(125));
            assert_has(&ran.stderr, &["Too many open files"]);
            assert!(!ran.stderr.contains("--buffer-size"), "{}", ran.stderr);
        }
    }
    assert!(limited("-Sn 32").status.success());
}

#[test]
#[ignore = "needs root"]
fn the_commands_descriptors_leave_the_collector_its_room() {
    let script =
        "ulimit -n 256; for _ in $(seq 220); do exec {fd}</dev/null; done; tracer run true";
    command("bash").args(["-c", script]).exits(0);
}

//! What would disturb a real machine. `cargo xtask vm` builds these, and runs them in its guests.

mod deb;
mod systemd;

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

/// Only the guest of that processor has a tarball.
#[cfg(target_arch = "aarch64")]
#[test]
fn the_tarball_unpacks_to_a_tracer_that_works() {
    assert_in_guest();
    let unpack =
        "mkdir -p /usr/local && tar -xzf /packages/*.tar.gz -C /usr/local --strip-components 1";
    command("sh").args(["-c", unpack]).exits(0);
    for file in [
        "lib/systemd/system/tracer.service",
        "share/man/man1/tracer.1.gz",
    ] {
        assert!(fs::exists(format!("/usr/local/{file}")).unwrap(), "{file}");
    }
    command("/usr/local/bin/tracer").arg("doctor").exits(0);
}

/// Yama hides the calls of all but descendants, and `hidepid` hides other users' processes.
#[test]
fn run_works_without_probes_under_yama_and_hidepid() {
    assert_in_guest();
    let scope = "/proc/sys/kernel/yama/ptrace_scope";
    let before = fs::read(scope).unwrap();
    fs::write(scope, "1").unwrap();
    let scratch = Scratch::new();
    let hidden = scratch.write(
        "hidden",
        "mount -t proc -o hidepid=2 proc /proc && exec \"$@\"",
    );
    crate::unprivileged::check_confinement(&format!(
        "unshare --mount sh {hidden} setpriv --reuid 43232 --regid 43232 --clear-groups"
    ));
    fs::write(scope, before).unwrap();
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

/// Runs a script with `$group` set to a new cgroup, and returns its status and its sudden deaths.
fn in_cgroup(name: &str, script: &str) -> (Option<i32>, Vec<serde_json::Value>) {
    let prepare = format!(
        "mountpoint -q /sys/fs/cgroup || mount -t cgroup2 none /sys/fs/cgroup; echo +memory \
         >/sys/fs/cgroup/cgroup.subtree_control; mkdir /sys/fs/cgroup/{name}"
    );
    command("sh").args(["-c", &prepare]).exits(0);
    let script = format!("exec 2>/dev/null; {script}");
    let ran = tracer(&["run", "--json", "--", "sh", "-c", &script])
        .env("group", format!("/sys/fs/cgroup/{name}"))
        .ran();
    let mut lines = json_lines(&ran.stderr);
    lines.retain(|line| line["type"] == "finding" && line["kind"] == "sudden-death");
    (ran.status.code(), lines)
}

#[test]
fn the_cgroup_that_ran_out_of_memory_is_named_and_a_higher_limit_cures_it() {
    assert_in_guest();
    let script = |limit| {
        format!(
            "echo {limit} >$group/memory.max; echo $$ >$group/cgroup.procs; exec dd \
             if=/dev/zero of=/dev/null bs=16M count=1"
        )
    };
    let (status, deaths) = in_cgroup("tight", &script("8M"));
    assert_eq!(
        (status, briefs(&deaths)),
        (
            Some(137),
            vec!["warning sudden-death/out-of-memory nobody > dd".into()]
        )
    );
    assert_has(
        &deaths[0].to_string(),
        &[
            "/tight has reached its limit of 8 MiB",
            "raise memory.max of /tight",
        ],
    );
    assert_eq!(in_cgroup("roomy", &script("64M")), (Some(0), vec![]));
    let without_probes = "echo $$ >/sys/fs/cgroup/tight/cgroup.procs; echo $0 >/sys/fs/cgroup/tight/memory.max; \
                          exec tracer run --hooks none -- sh -c 'dd if=/dev/zero of=/dev/null bs=64M count=1; exit $?'";
    let log = command("sh")
        .args(["-c", without_probes, "48M"])
        .exits(137)
        .stderr;
    assert_has(
        &log,
        &[
            "out-of-memory killer",
            "probably",
            "raise memory.max of /tight",
        ],
    );
    command("sh").args(["-c", without_probes, "128M"]).exits(0);
}

#[test]
fn who_killed_a_cgroup_is_named_and_another_cgroup_is_spared() {
    assert_in_guest();
    let script = |join| format!("sleep 600 & {join} echo 1 >$group/cgroup.kill; kill $!; wait $!");
    let (status, deaths) = in_cgroup("doomed", &script("echo $! >$group/cgroup.procs;"));
    assert_eq!(
        (status, &deaths[0]["cause"], &deaths[0]["culprit"]["comm"]),
        (Some(137), &"cgroup-kill".into(), &"sh".into())
    );
    assert_eq!(in_cgroup("empty", &script("")), (Some(143), vec![]));
}

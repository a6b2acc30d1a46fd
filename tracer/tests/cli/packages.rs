//! The systemd unit.

use crate::support::*;

#[test]
#[ignore = "needs root and systemd-analyze"]
fn the_unit_is_valid_and_its_command_works_with_its_capabilities() {
    let (scratch, unit) = (
        Scratch::new(),
        std::fs::read_to_string(root().join("packaging/tracer.service")).unwrap(),
    );
    let here = scratch.write(
        "tracer.service",
        unit.replace("ExecStart=tracer", &format!("ExecStart={TRACER}")),
    );
    let ran = command("systemd-analyze")
        .args(["verify", "--man=no", &here])
        .exits(0);
    assert!(!ran.stderr.contains("tracer.service"), "{}", ran.stderr);
    let start = unit
        .lines()
        .find_map(|line| line.strip_prefix("ExecStart="))
        .unwrap()
        .replace("/var/log/tracer", &scratch.path("log"));
    let script = format!(
        "test -d /sys/kernel/tracing/events || mount -t tracefs none /sys/kernel/tracing; exec \
         setpriv --bounding-set -all,+bpf,+perfmon,+sys_ptrace,+dac_read_search --no-new-privs \
         {start} --uid 43215"
    );
    let mut service = Guarded::spawn(
        command("unshare")
            .args(["--mount", "sh", "-c", &script])
            .stdout(std::process::Stdio::null()),
    );
    wait_for("a recording", || {
        tracer(&["tree", &scratch.path("log")])
            .ran()
            .status
            .success()
            .then_some(())
    });
    command("setpriv")
        .args(["--reuid", "43215", "sh", "-c", "kill -TERM $$"])
        .ran();
    service.signal(Signal::SIGTERM);
    assert!(service.wait().success());
    assert_has(
        &tracer(&["why", "sh", &scratch.path("log")]).text(),
        &["died of SIGTERM"],
    );
}

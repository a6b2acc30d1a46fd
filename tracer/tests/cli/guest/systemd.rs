//! The packaged unit under a real systemd, which is pid 1 of a container in the guest.

use std::fs;

use crate::support::*;

const BOOT: &str = r#"
mount -t cgroup2 none /sys/fs/cgroup && mkdir /sys/fs/cgroup/box$$ && echo $$ >/sys/fs/cgroup/box$$/cgroup.procs
mkdir -p /etc /run /var/log /var/tmp && umount /sys/fs/cgroup
exec unshare --cgroup --pid --fork --mount-proc sh -ec '
mount -t cgroup2 none /sys/fs/cgroup; mount -t tmpfs none /run; mount -t tmpfs none /etc
mount -t tracefs none /sys/kernel/tracing; mount -t tmpfs none /var/log
printf "root:x:0:0::/:/bin/sh\nana:x:1000:1000::/:/bin/sh\n" >/etc/passwd; echo ID=debian >/etc/os-release
mkdir -p /etc/systemd; cp -r units /etc/systemd/system
container=test exec /lib/systemd/systemd --unit=night.service --log-target=null --default-standard-output=null'
"#;

const SEEN: &str = r#"
seen() { for _ in $(seq 600); do "$@" >/dev/null 2>&1 && return; sleep 0.1; done; echo "gave up on $*"; exit 1; }
"#;

const NIGHT: &str = r#"
found() { tracer replay /var/log/tracer | grep -q "$1"; }
systemctl start tracer; seen tracer tree /var/log/tracer
systemd-run --unit web --uid ana sh -c 'x=$(sleep 600 &); true'
seen found stream-held-open
tracer tree --unit web
systemd-run --unit login systemd-run --scope --unit session-7 --uid ana env --ignore-signal=HUP tail -f /dev/null
seen pidof tail
systemctl stop web session-7.scope
systemctl stop tracer
tracer replay /var/log/tracer --unit web
tracer deaths --unit WEB.service >web
tracer why --verbose tail >login
"#;

/// Runs `script` as a service, and returns what it printed. `setup` prepares the container's files.
pub fn run(scratch: &Scratch, setup: &str, script: &str) -> String {
    super::assert_in_guest();
    let home = scratch.dir().display();
    fs::create_dir_all(scratch.path("units")).unwrap();
    scratch.write("units/sysinit.target", "[Unit]\n");
    scratch.write("night", format!("{SEEN}{script}"));
    let path = format!("{}:/usr/bin:/applets", TRACER.trim_end_matches("/tracer"));
    scratch.write("units/night.service", format!(
            "[Unit]\nSuccessAction=exit-force\nFailureAction=exit-force\n[Service]\nEnvironment=PATH={path}\nWorkingDirectory={home}\nStandardOutput=file:{home}/log\nExecStart=/bin/sh \
             -e night\n"));
    let ran = command("unshare")
        .args(["--mount", "sh", "-ec", &format!("{setup}{BOOT}")])
        .current_dir(scratch.dir())
        .ran();
    fs::read_to_string(scratch.path("log")).expect(&ran.stderr)
}

#[test]
fn the_recorder_sees_waits_and_tells_whose_unit_was_stopped() {
    let scratch = Scratch::new();
    fs::create_dir(scratch.path("units")).unwrap();
    scratch.write(
        "units/tracer.service",
        include_str!("../../../../packaging/tracer.service")
            .replace("ExecStart=tracer", "ExecStart=/recorder/tracer"),
    );
    // The unit hides /home and /tmp, where the checkout may be.
    let copy = format!("mkdir -p /recorder; cp {TRACER} /recorder");
    let log = run(&scratch, &copy, NIGHT);
    assert_has(
        &log,
        &[
            "no terminal ana in web.service",
            "warning stream-held-open ana in web.service",
        ],
    );
    let read = |name| fs::read_to_string(scratch.path(name)).expect(&log);
    assert_has(
        &read("web"),
        &[
            "sleep 600 ana in web.service",
            "as it does when it stops web.service",
            "2 deaths",
        ],
    );
    assert_has(
        &read("login"),
        &[
            "run by ana in session-7.scope",
            "stops session-7.scope after a logout",
            "enable-linger",
        ],
    );
}

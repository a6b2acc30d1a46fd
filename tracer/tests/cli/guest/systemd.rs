//! The packaged unit under a real systemd, which is pid 1 of a container in the guest.

use std::fs;

use crate::support::*;

const BOOT: &str = r#"
mount -t cgroup2 none /sys/fs/cgroup && mkdir /sys/fs/cgroup/box && echo $$ >/sys/fs/cgroup/box/cgroup.procs
mkdir -p /etc /run /var/log /var/tmp && umount /sys/fs/cgroup
exec unshare --cgroup --pid --fork --mount-proc sh -ec '
mount -t cgroup2 none /sys/fs/cgroup; mount -t tmpfs none /run; mount -t tmpfs none /etc
mount -t tracefs none /sys/kernel/tracing
printf "root:x:0:0::/:/bin/sh\nana:x:1000:1000::/:/bin/sh\n" >/etc/passwd; echo ID=debian >/etc/os-release
mkdir -p /etc/systemd; cp -r units /etc/systemd/system
container=test exec /lib/systemd/systemd --unit=night.service --log-target=null --default-standard-output=null'
"#;

const NIGHT: &str = r#"
seen() { for _ in $(seq 600); do "$@" >/dev/null 2>&1 && return; sleep 0.1; done; echo "gave up on $*"; exit 1; }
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
tracer why tail >login
"#;

#[test]
fn the_recorder_sees_waits_and_tells_whose_unit_was_stopped() {
    super::assert_in_guest();
    let scratch = Scratch::new();
    let home = scratch.dir().display();
    fs::create_dir(scratch.path("units")).unwrap();
    scratch.write("units/sysinit.target", "[Unit]\n");
    scratch.write("night", NIGHT);
    scratch.write(
        "units/tracer.service",
        include_str!("../../../../packaging/tracer.service")
            .replace("ExecStart=tracer", &format!("ExecStart={TRACER}")),
    );
    let path = format!("{}:/usr/bin:/applets", TRACER.trim_end_matches("/tracer"));
    scratch.write("units/night.service", format!(
            "[Unit]\nSuccessAction=exit-force\nFailureAction=exit-force\n[Service]\nEnvironment=PATH={path}\nWorkingDirectory={home}\nStandardOutput=file:{home}/log\nExecStart=/bin/sh \
             -e night\n"));
    let ran = command("unshare")
        .args(["--mount", "sh", "-ec", BOOT])
        .current_dir(scratch.dir())
        .ran();
    let log = fs::read_to_string(scratch.path("log")).expect(&ran.stderr);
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
            "cleans up after a logout",
            "enable-linger",
        ],
    );
}

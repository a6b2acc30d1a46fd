//! The .deb that `cargo xtask vm` has packed, under the real dpkg and the real systemd.

use std::fs;

use crate::support::*;

/// The control files of the package `tracer`, from which users upgrade.
const EARLIER: [(&str, &str); 4] = [
    (
        "control",
        "Package: tracer
Version: 0.2.0-1
Architecture: amd64
Maintainer: the tracer project <tracer@example.org>
Depends: libc6 (>= 2.36), libgcc-s1
Conflicts: pvm-dev
Description: Explains why a Linux process stopped, died, hung or survived
",
    ),
    (
        "postinst",
        r#"#!/bin/sh
set -e
if [ "$1" = configure ] && [ -d /run/systemd/system ]; then
    systemctl --system daemon-reload >/dev/null || true
    if [ -n "$2" ]; then
        deb-systemd-invoke try-restart tracer.service >/dev/null || true
    fi
fi
"#,
    ),
    (
        "prerm",
        r#"#!/bin/sh
set -e
if [ "$1" = remove ] && [ -d /run/systemd/system ]; then
    deb-systemd-invoke stop tracer.service >/dev/null || true
fi
"#,
    ),
    (
        "postrm",
        r#"#!/bin/sh
set -e
if [ "$1" = purge ]; then
    rm -rf /var/log/tracer /etc/systemd/system/multi-user.target.wants/tracer.service
fi
if [ "$1" = remove ] && [ -d /run/systemd/system ]; then
    systemctl --system daemon-reload >/dev/null || true
fi
"#,
    ),
];

/// dpkg gets a /usr of its own, so that the other tests see nothing of the package.
const MOUNTS: &str = "cp -a /usr usr; mount --bind usr /usr
mkdir -p /var/lib/dpkg; mount -t tmpfs none /var/lib/dpkg";

/// `base` stands for the rest of Debian. It owns the link /lib, or dpkg would remove that.
const PRELUDE: &str = r#"
set -x
export PATH=/usr/sbin:/usr/bin:/applets
test /lib -ef /usr/lib
mkdir -p base/DEBIAN base/lib base/usr/lib
printf '%s\n' 'Package: base' 'Version: 1' 'Architecture: all' 'Maintainer: nobody' \
    'Description: the system' 'Provides: libc6 (= 2.36), libgcc-s1' >base/DEBIAN/control
dpkg-deb -Znone --build base; dpkg --install base.deb

is() { test "$(systemctl is-enabled tracer) $(systemctl is-active tracer)" = "$*"; }
# The brackets keep grep from finding its own command line.
has_mark() { tracer replay --json /var/log/tracer | grep -q 'a-mar[k]'; }
records() { sh -c true a-mark; has_mark; }
purge() {
    dpkg --purge jobtracer
    for file in /usr/bin/tracer /usr/lib/systemd/system/tracer.service /var/log/tracer; do
        test ! -e $file
    done
    test ! -L /etc/systemd/system/multi-user.target.wants/tracer.service
    test "$(systemctl is-active tracer)" = inactive
}
"#;

const LIFE: &str = r#"
dpkg --install /packages/*.deb
is disabled inactive
test -f /usr/share/man/man1/tracer.1.gz
systemctl enable --now tracer

before=$(systemctl show --property MainPID tracer)
dpkg --install /packages/*.deb
is enabled active
test "$(systemctl show --property MainPID tracer)" != "$before"
seen records

dpkg --remove jobtracer
test "$(systemctl is-active tracer)" = inactive
test -n "$(ls /var/log/tracer)"
purge
"#;

/// dpkg removes the earlier package after it has unpacked the new one, and apt does so before.
const UPGRADE: &str = r#"
dpkg-deb --extract /packages/*.deb earlier
mv earlier/usr/lib earlier/lib; mv earlier/usr/share/doc/jobtracer earlier/usr/share/doc/tracer
chmod 755 earlier/DEBIAN/p*; dpkg-deb -Znone --build earlier

for first in true 'dpkg --remove tracer'; do
    dpkg --install earlier.deb
    systemctl enable --now tracer; seen records
    $first
    dpkg --install /packages/*.deb
    is enabled active
    dpkg --purge tracer
    is enabled active
    test -z "$(dpkg --verify jobtracer; dpkg-divert --list)"
    has_mark
    purge
done
"#;

#[track_caller]
fn passes(scratch: &Scratch, script: &str) {
    let script = format!("{PRELUDE}{script}echo came to $((40 + 2))\n");
    let log = super::systemd::run(scratch, MOUNTS, &script);
    assert_has(&log, &["came to 42"]);
}

#[test]
fn it_is_installed_upgraded_removed_and_purged() {
    passes(&Scratch::new(), LIFE);
}

#[test]
fn it_takes_the_service_and_the_recordings_over_from_the_package_tracer() {
    let scratch = Scratch::new();
    fs::create_dir_all(scratch.path("earlier/DEBIAN")).unwrap();
    for (name, text) in EARLIER {
        scratch.write(&format!("earlier/DEBIAN/{name}"), text);
    }
    passes(&scratch, UPGRADE);
}

use crate::kit::*;

samples! { "no-controlling-terminal":
    prompt_after_setsid => ["warning no-controlling-terminal helper > prompt"],
    caller_had_another_name => ["warning no-controlling-terminal detacher > cat"],
    probe_after_setsid => ["routine no-controlling-terminal helper > script"],
    daemon_checks_it_detached => ["routine no-controlling-terminal daemon > daemon"],
}

fn fail_after_setsid(name: &str, flags: OFlag) {
    in_shell(|| {
        reap(spawn("helper", || {
            setsid().unwrap();
            reap(spawn(name, || {
                assert_eq!(open_dev_tty(flags).err(), Some(Errno::ENXIO));
                exit(1);
            }));
        }));
    });
}

fn prompt_after_setsid() {
    if cure("setpgid and tcsetpgrp") {
        return prompt_in_own_group();
    }
    fail_after_setsid("prompt", OFlag::empty());
}

/// Every bash does this as it starts, and may fail later for reasons of its own.
fn probe_after_setsid() {
    fail_after_setsid("script", OFlag::O_NONBLOCK);
}

fn caller_had_another_name() {
    if cure("setpgid and tcsetpgrp") {
        return prompt_in_own_group();
    }
    in_shell(|| {
        reap(spawn("detacher", || {
            setsid().unwrap();
            nix::unistd::close(libc::STDERR_FILENO).unwrap();
            exec(&["cat", "/dev/tty"]);
        }));
    });
}

fn prompt_in_own_group() {
    in_shell(|| {
        reap_exited(
            foreground("prompt", || _ = open_dev_tty(OFlag::empty()).unwrap()),
            0,
        )
    });
}

/// As sshd, which then finds its port taken.
fn daemon_checks_it_detached() {
    in_shell(|| {
        reap(spawn("daemon", || {
            setsid().unwrap();
            assert!(open_dev_tty(OFlag::O_NOCTTY).is_err());
            exit(255);
        }));
    });
}

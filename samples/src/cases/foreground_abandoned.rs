use crate::kit::*;

samples! { "foreground-abandoned":
    helper_keeps_terminal => ["warning foreground-abandoned helper > tool", "warning background-stop/read tool > tool"],
    helper_returns_terminal => [],
}

fn run_helper(gives_back: bool) {
    let owner = getpgrp();
    reap(spawn("helper", || {
        ignore(&[SIGTTOU]);
        setpgid(OWN, OWN).unwrap();
        take_terminal();
        if gives_back {
            give_terminal(owner).unwrap();
        }
    }));
}

fn helper_keeps_terminal() {
    in_shell(|| {
        until_stopped(foreground("tool", || {
            run_helper(false);
            _ = read_terminal();
        }));
    });
}

fn helper_returns_terminal() {
    in_shell(|| {
        reap(foreground("tool", || {
            run_helper(true);
            set_modes(LocalFlags::ECHO, true).unwrap();
        }));
    });
}

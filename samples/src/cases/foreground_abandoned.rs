use crate::kit::*;

samples! { "foreground-abandoned":
    helper_keeps_terminal => ["warning foreground-abandoned helper > tool", "warning background-stop/ioctl tool > tool"],
    helper_returns_terminal => [],
    helpers_overlap => ["warning foreground-abandoned/stale-restore second > tool", "warning background-stop/ioctl tool > tool"],
    helper_cannot_name_the_owner => ["warning foreground-abandoned/restore-failed helper > tool", "warning background-stop/ioctl tool > tool"],
}

fn run_helper(gives_back: bool) {
    let owner = getpgrp();
    reap(spawn("helper", || {
        seize();
        if gives_back {
            give_terminal(owner).unwrap();
        }
    }));
}

fn helper_keeps_terminal() {
    let cured = cure("from taking the terminal");
    use_terminal_after(cured, || {
        if !cured {
            run_helper(false)
        }
    });
}

fn helper_returns_terminal() {
    use_terminal_after(true, || run_helper(true));
}

fn use_terminal_after(cured: bool, helpers: impl FnOnce()) {
    in_shell(|| {
        let tool = foreground("tool", || {
            helpers();
            set_modes(LocalFlags::ECHO, true).unwrap();
        });
        if cured {
            reap_exited(tool, 0)
        } else {
            until_stopped(tool)
        }
    });
}

fn seize() {
    ignore(&[SIGTTOU]);
    setpgid(OWN, OWN).unwrap();
    take_terminal();
}

/// Each helper gives the terminal back to whoever had it, and the first is done first.
fn helpers_overlap() {
    let cured = cure("from taking the terminal");
    let [first_has_it, second_has_it, first_is_done] = [(); 3].map(|()| Cue::new());
    use_terminal_after(cured, || {
        let owner = getpgrp();
        let first = spawn("first", || {
            seize();
            first_has_it.give();
            second_has_it.wait();
            give_terminal(owner).unwrap();
        });
        first_has_it.wait();
        let second = spawn("second", || {
            if cured {
                return second_has_it.give();
            }
            seize();
            second_has_it.give();
            first_is_done.wait();
            give_terminal(first).unwrap();
        });
        until_ended(first);
        first_is_done.give();
        reap(second);
        reap(first);
    });
}

fn helper_cannot_name_the_owner() {
    let cured = cure("take the terminal back");
    use_terminal_after(cured, || {
        enter_container();
        reap(spawn("helper", || {
            let owner = nix::unistd::tcgetpgrp(std::io::stdin()).unwrap();
            seize();
            assert_eq!(give_terminal(owner), Err(Errno::ESRCH));
        }));
        if cured {
            block(&[SIGTTOU]);
            take_terminal();
            unblock(&[SIGTTOU]);
        }
    });
}

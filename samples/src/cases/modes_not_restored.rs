use crate::kit::*;

samples! { "modes-not-restored":
    left_raw => ["warning modes-not-restored editor >"],
    shell_restores_modes => [],
    stty_means_it => [],
    left_nonblocking => ["warning modes-not-restored/nonblocking first > second"],
    reader_wants_nonblocking => [],
    killed_while_raw => ["warning modes-not-restored editor >"],
    stale_modes_are_restored => ["warning modes-not-restored/stale-restore writer >"],
}

const COOKED: LocalFlags = LocalFlags::ECHO.union(LocalFlags::ICANON);

fn leave_raw(name: &str, shell_restores: bool) {
    in_shell(|| {
        reap(foreground(name, || set_modes(COOKED, false).unwrap()));
        take_terminal();
        if shell_restores {
            set_modes(COOKED, true).unwrap();
        }
    });
    outlast_grace();
}

fn left_raw() {
    let cured = cure("restore the modes before it exits");
    in_shell(|| {
        reap(foreground("editor", || {
            set_modes(COOKED, false).unwrap();
            if cured {
                set_modes(COOKED, true).unwrap();
            }
        }));
        take_terminal();
        assert_eq!(has_modes(COOKED), cured);
    });
    outlast_grace();
}

fn shell_restores_modes() {
    leave_raw("editor", true);
}

fn stty_means_it() {
    leave_raw("stty", false);
}

fn killed_while_raw() {
    let cured = cure("have the parent");
    in_shell(|| {
        reap(foreground("editor", || {
            set_modes(COOKED, false).unwrap();
            raise(SIGKILL).unwrap();
        }));
        take_terminal();
        if cured {
            set_modes(COOKED, true).unwrap();
        }
        assert_eq!(has_modes(COOKED), cured);
    });
    outlast_grace();
}

fn stale_modes_are_restored() {
    use nix::sys::termios::{SetArg, tcgetattr, tcsetattr};

    let cured = cure("away from the terminal");
    let [raw, saved, restored] = [(); 3].map(|()| Cue::new());
    in_shell(|| {
        reap(foreground("pipeline", || {
            let writer = spawn("writer", || {
                if cured {
                    detach_stdin();
                }
                raw.wait();
                let modes = tcgetattr(std::io::stdin());
                saved.give();
                restored.wait();
                _ = modes.and_then(|modes| tcsetattr(std::io::stdin(), SetArg::TCSANOW, &modes));
            });
            reap(spawn("pager", || {
                set_modes(COOKED, false).unwrap();
                raw.give();
                saved.wait();
                set_modes(COOKED, true).unwrap();
            }));
            restored.give();
            reap(writer);
        }));
        take_terminal();
        assert_eq!(has_modes(COOKED), cured);
    });
    outlast_grace();
}

fn set_nonblocking(on: bool) {
    let flags = if on {
        OFlag::O_NONBLOCK
    } else {
        OFlag::empty()
    };
    nix::fcntl::fcntl(std::io::stdin(), nix::fcntl::FcntlArg::F_SETFL(flags)).unwrap();
}

fn left_nonblocking() {
    let cured = cure("clear O_NONBLOCK");
    let (terminal, done) = (Terminal::new(), Cue::new());
    terminal.shell(|| {
        reap(foreground("first", || {
            set_nonblocking(true);
            set_nonblocking(!cured);
        }));
        reap_exited(
            foreground("second", || exit(read_terminal().is_err().into())),
            (!cured).into(),
        );
        take_terminal();
        done.give();
        rest();
    });
    if cured {
        until_in_call(find("second"), libc::SYS_read);
        terminal.press("\n");
    }
    done.wait();
    outlast_moment();
}

fn reader_wants_nonblocking() {
    in_shell(|| {
        reap(foreground("game", || {
            set_nonblocking(true);
            assert_eq!(read_terminal(), Err(Errno::EAGAIN));
            set_nonblocking(false);
        }));
        take_terminal();
    });
    outlast_moment();
}

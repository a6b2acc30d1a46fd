use crate::kit::*;

samples! { "background-stop":
    background_read => ["warning background-stop/read reader > compiler make reader"],
    background_write => ["warning background-stop/write writer > writer"],
    background_modes => ["warning background-stop/ioctl encoder > encoder"],
    write_without_tostop => [],
    supervisor_hands_over => ["routine background-stop/ioctl command > command"],
    prompt_under_timeout => ["warning background-stop/ioctl prompt > prompt"],
    reader_under_timeout => ["warning background-stop/read reader > reader"],
    shell_asks_for_terminal => ["warning background-stop/self step > runner step"],
    woken_editor_stops_again => ["warning background-stop/ioctl editor > editor"],
}

fn background_read() {
    let cured = cure("type `fg`");
    let (terminal, done) = (Terminal::new(), Cue::new());
    terminal.shell(|| {
        let job = background("make", || {
            idler("compiler");
            reap(spawn("reader", || _ = read_terminal()));
        });
        until_stopped(job);
        if cured {
            resume(job);
            reap_exited(job, 0);
        }
        done.give();
        rest();
    });
    if cured {
        terminal.press("line\n");
        done.wait();
        return;
    }
    done.wait();
    until_stopped(find("reader"));
    until_stopped(find("compiler"));
}

fn background_write() {
    let cured = cure("redirect the output");
    in_shell(|| {
        set_modes(LocalFlags::TOSTOP, true).unwrap();
        let job = background("writer", || {
            if cured {
                detach_stdin();
            }
            _ = write_terminal();
        });
        if cured {
            reap_exited(job, 0)
        } else {
            until_stopped(job)
        }
    });
}

fn background_modes() {
    let cured = cure("type `fg`");
    in_shell(|| {
        let job = background("encoder", || _ = set_modes(LocalFlags::ECHO, true));
        until_stopped(job);
        if cured {
            resume(job);
            reap_exited(job, 0);
        }
    });
}

fn write_without_tostop() {
    in_shell(|| _ = reap(background("writer", || _ = write_terminal().unwrap())));
}

/// As sudo does: the command gets the terminal only once it turns out to want it.
fn supervisor_hands_over() {
    in_shell(|| {
        let command = background("command", || set_modes(LocalFlags::ECHO, true).unwrap());
        until_stopped(command);
        give_terminal(command).unwrap();
        killpg(command, SIGCONT).unwrap();
        reap(command);
    });
}

/// As `timeout` in a script: the command gets a group of its own, and no terminal.
fn under_timeout(name: &str, own_group: bool, cured: bool, body: impl FnOnce()) {
    in_shell(|| {
        reap(foreground("script", || {
            let command = spawn(name, || {
                if own_group {
                    setpgid(OWN, OWN).unwrap();
                }
                body();
            });
            if cured {
                return reap_exited(command, 0);
            }
            until_stopped(command);
            outlast_moment();
            kill(command, SIGKILL).unwrap();
            reap(command);
        }));
    });
}

fn prompt_under_timeout() {
    let cured = cure("in the foreground group");
    under_timeout("prompt", !cured, cured, || {
        let terminal = open_dev_tty(OFlag::empty()).unwrap();
        nix::sys::termios::tcdrain(terminal).unwrap();
    });
}

fn reader_under_timeout() {
    let cured = cure("another stdin");
    under_timeout("reader", true, cured, || {
        if cured {
            detach_stdin();
        }
        read_terminal().unwrap();
    });
}

fn shell_asks_for_terminal() {
    let cured = cure("without job control");
    in_shell(|| {
        let job = background("runner", || {
            reap(spawn("step", || {
                if !cured && !in_foreground() {
                    kill(OWN, SIGTTIN).unwrap();
                }
            }));
        });
        if cured {
            reap_exited(job, 0)
        } else {
            until_stopped(job)
        }
    });
}

/// As after `kill %1`.
fn woken_editor_stops_again() {
    let cured = cure("type `fg`");
    let woken = Cue::new();
    in_shell(|| {
        let editor = foreground("editor", || {
            catch(&[SIGTERM]);
            raise(SIGTSTP).unwrap();
            until_caught(SIGTERM, 1);
            woken.give();
            set_modes(LocalFlags::ECHO, true).unwrap();
        });
        until_stopped(editor);
        take_terminal();
        killpg(editor, SIGTERM).unwrap();
        killpg(editor, SIGCONT).unwrap();
        woken.wait();
        until_stopped(editor);
        if cured {
            resume(editor);
            reap_exited(editor, 0);
        } else {
            outlast_moment();
        }
    });
}

use crate::kit::*;

samples! { "hangup":
    leader_exits => ["warning hangup/leader-exit shell > job"],
    terminal_closes => ["warning hangup/terminal-closed sample > job shell"],
    leader_drops_terminal => ["warning hangup/tiocnotty shell > job"],
    terminal_is_hung_up => ["warning hangup/vhangup getty > job shell"],
    sigwait_takes_the_hangup => ["info hangup/leader-exit shell > init", "info logout-survivor shell > init"],
    plain_kill_hup => [],
    idle_shell_is_closed => ["routine hangup/terminal-closed sample > shell"],
    master_is_closed_too_soon => ["info hangup/terminal-closed sample > command"],
    pager_goes_with_its_window => ["info hangup/terminal-closed sample > pager shell", "routine hangup/leader-exit shell > pager"],
    init_gives_up_its_terminal => ["routine hangup/tiocnotty init > init"],
}

fn leader_exits() {
    let cured = cure("wait for its children");
    let job = Cue::new();
    reap(Terminal::new().shell(|| {
        let child = foreground("job", || {
            job.give();
            if !cured {
                rest()
            }
        });
        job.wait();
        if cured {
            reap_exited(child, 0);
        }
    }));
    if !cured {
        reap_killed(job.wait(), SIGHUP);
    }
}

/// A shell with one background job, to which it relays SIGHUP before it exits.
fn relaying_shell(terminal: &Terminal, then: impl FnOnce()) -> Pid {
    let cured = cure("nohup");
    let (ready, hung_up) = (Cue::new(), Cue::new());
    terminal.shell(|| {
        let job = background("job", || {
            if cured {
                ignore(&[SIGHUP]);
            }
            ready.give();
            hung_up.wait();
        });
        ready.wait();
        catch(&[SIGHUP]);
        then();
        until_caught(SIGHUP, 1);
        killpg(job, SIGHUP).unwrap();
        hung_up.give();
        if cured {
            reap_exited(job, 0)
        } else {
            reap_killed(job, SIGHUP)
        }
    })
}

fn terminal_closes() {
    let (terminal, ready) = (Terminal::new(), Cue::new());
    let shell = relaying_shell(&terminal, || ready.give());
    ready.wait();
    terminal.close();
    reap(shell);
}

fn leader_drops_terminal() {
    let cured = cure("only after its jobs have ended");
    in_shell(|| {
        let job = foreground("job", || {
            if !cured {
                rest()
            }
        });
        if cured {
            reap_exited(job, 0);
        }
        ioctl(std::io::stdin(), libc::TIOCNOTTY, 0).unwrap();
        if !cured {
            reap_killed(job, SIGHUP);
        }
    });
}

fn terminal_is_hung_up() {
    let hang_up = || ioctl(std::io::stdin(), libc::TIOCVHANGUP, 0).unwrap();
    reap(relaying_shell(&Terminal::new(), || {
        _ = reap(spawn("getty", hang_up))
    }));
}

fn plain_kill_hup() {
    in_shell(|| {
        let job = background("job", || rest());
        kill(job, SIGHUP).unwrap();
        reap_killed(job, SIGHUP);
    });
}

fn idle_shell_is_closed() {
    let terminal = in_shell(|| {
        reap(foreground("job", || ()));
        take_terminal();
    });
    let shell = find("shell");
    terminal.close();
    reap_killed(shell, SIGHUP);
}

fn sigwait_takes_the_hangup() {
    if cure("wait for its children") {
        return in_shell(|| reap_exited(foreground("init", || ()), 0)).close();
    }
    let blocked = Cue::new();
    reap(Terminal::new().shell(|| {
        foreground("init", || {
            block(&[SIGHUP]);
            blocked.give();
            sigwait(SIGHUP);
            rest();
        });
        until_in_sigwait(blocked.wait(), SIGHUP);
    }));
    outlast_grace();
    assert!(!has_ended(blocked.wait()));
}

fn master_is_closed_too_soon() {
    let cured = cure("keep the terminal's master open");
    let (terminal, ready) = (Terminal::new(), Cue::new());
    let command = terminal.leader("command", || {
        ready.give();
        if !cured {
            rest()
        }
    });
    ready.wait();
    if cured {
        reap_exited(command, 0);
    }
    terminal.close();
    if !cured {
        reap_killed(command, SIGHUP);
    }
}

fn pager_goes_with_its_window() {
    let cured = cure("nohup");
    let ready = Cue::new();
    let terminal = in_shell(|| {
        foreground("pager", || {
            if cured {
                ignore(&[SIGHUP]);
            }
            set_modes(LocalFlags::ECHO, false).unwrap();
            ready.give();
            rest();
        });
    });
    let (pager, shell) = (ready.wait(), find("shell"));
    terminal.close();
    reap_killed(shell, SIGHUP);
    if cured {
        assert!(!has_ended(pager))
    } else {
        reap_killed(pager, SIGHUP)
    }
}

/// As dumb-init, before it hands the terminal to its child.
fn init_gives_up_its_terminal() {
    reap(Terminal::new().leader("init", || {
        block(&[SIGHUP]);
        ioctl(std::io::stdin(), libc::TIOCNOTTY, 0).unwrap();
        sigwait(SIGHUP);
    }));
}

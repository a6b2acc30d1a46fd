use crate::kit::*;

samples! { "hangup":
    leader_exits => ["warning hangup/leader-exit shell > job"],
    terminal_closes => ["warning hangup/terminal-closed sample > job shell"],
    leader_drops_terminal => ["warning hangup/tiocnotty shell > job"],
    terminal_is_hung_up => ["warning hangup/vhangup getty > job shell"],
    sigwait_takes_the_hangup => ["info hangup/leader-exit shell > init", "info logout-survivor shell > init"],
    plain_kill_hup => [],
    idle_shell_is_closed => ["routine hangup/terminal-closed sample > shell"],
}

fn leader_exits() {
    let job = Cue::new();
    reap(Terminal::new().shell(|| {
        foreground("job", || {
            job.give();
            rest();
        });
        job.wait();
    }));
    reap_killed(job.wait(), SIGHUP);
}

/// A shell with one background job, to which it relays SIGHUP before it exits.
fn relaying_shell(terminal: &Terminal, then: impl FnOnce()) -> Pid {
    terminal.shell(|| {
        let job = background("job", || rest());
        catch(&[SIGHUP]);
        then();
        until_caught(SIGHUP, 1);
        killpg(job, SIGHUP).unwrap();
        reap_killed(job, SIGHUP);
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
    in_shell(|| {
        let job = foreground("job", || rest());
        ioctl(std::io::stdin(), libc::TIOCNOTTY, 0).unwrap();
        reap_killed(job, SIGHUP);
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

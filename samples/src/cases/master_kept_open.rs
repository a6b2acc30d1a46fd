use std::io::Read;

use crate::kit::*;

samples! { "master-kept-open":
    master_leaks_into_a_helper => ["warning master-kept-open sleep > shell"],
    multiplexer_serves_the_master => [],
}

/// A server starts a session and a second child, and ends. Returns whether the session outlives it.
fn leave_session(helper: impl FnOnce(Terminal)) -> bool {
    let started = Cue::new();
    reap(background("server", || {
        let terminal = Terminal::new();
        terminal.leader("shell", || {
            started.give();
            rest();
        });
        started.wait();
        helper(terminal);
    }));
    outlast_inspection();
    let survives = !has_ended(started.wait());
    // Before the holder, whose end would bring the hangup.
    kill(started.wait(), SIGKILL).unwrap();
    until_ended(started.wait());
    survives
}

fn master_leaks_into_a_helper() {
    let cured = cure("close the master in its children");
    let survives = leave_session(|terminal| {
        start(&["sleep", "600"], || {
            setsid().unwrap();
            nix::unistd::dup2_stdout(null()).unwrap();
            if cured {
                terminal.close();
            }
        });
    });
    assert_eq!(survives, !cured);
}

fn multiplexer_serves_the_master() {
    assert!(leave_session(|terminal| {
        let ready = Cue::new();
        spawn("multiplexer", || {
            setsid().unwrap();
            ready.give();
            _ = terminal.master().read(&mut [0]);
            rest();
        });
        ready.wait();
    }));
}

use crate::kit::*;

samples! { "stop-discarded":
    ctrl_z_without_a_shell => ["warning stop-discarded app > app"],
    orphan_is_not_stopped => ["warning stop-discarded parent > child"],
    ctrl_z_under_a_shell => [],
}

fn ctrl_z_without_a_shell() {
    if cure("from a shell with job control") {
        return ctrl_z_under_a_shell();
    }
    let (terminal, ready) = (Terminal::new(), Cue::new());
    let app = terminal.leader("app", || {
        ready.give();
        // The line typed after Ctrl-Z arrives only because the process was not stopped.
        read_terminal().unwrap();
    });
    ready.wait();
    terminal.press("\x1aline\n");
    reap(app);
}

fn ctrl_z_under_a_shell() {
    let ready = Cue::new();
    let terminal = in_shell(|| {
        foreground("app", || {
            ready.give();
            rest();
        });
    });
    let app = ready.wait();
    terminal.press("\x1a");
    until_stopped(app);
}

fn orphan_is_not_stopped() {
    if cure("from a shell with job control") {
        return ctrl_z_under_a_shell();
    }
    let (orphaned, went_on) = (Cue::new(), Cue::new());
    in_shell(|| {
        let child = || {
            orphaned.wait();
            raise(SIGTSTP).unwrap();
            went_on.give();
            rest();
        };
        reap(background("parent", || {
            until_named(spawn("child", child), "child")
        }));
        orphaned.give();
    });
    went_on.wait();
}

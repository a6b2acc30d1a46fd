use crate::kit::*;

samples! { "terminal-io-error":
    orphan_reads => ["info left-running parent > reader", "warning terminal-io-error/orphaned reader > reader"],
    orphan_sets_modes => ["info left-running parent > editor", "warning terminal-io-error/orphaned editor > editor"],
    read_with_ttin_ignored => ["warning terminal-io-error/ttin-ignored reader > reader"],
    background_job_takes_the_terminal => ["warning terminal-io-error/ttin-ignored shell > shell"],
    read_from_closed_terminal => [],
    ignored_ttin_is_inherited => ["warning terminal-io-error/ttin-ignored cat > cat"],
}

fn as_orphan(name: &str, body: impl FnOnce()) {
    let (orphaned, done) = (Cue::new(), Cue::new());
    in_shell(|| {
        let orphan = || {
            orphaned.wait();
            outlast_grace();
            body();
            done.give();
            rest();
        };
        reap(background("parent", || {
            until_named(spawn(name, orphan), name)
        }));
        orphaned.give();
    });
    done.wait();
}

fn orphan_reads() {
    if cure("keep the parent") {
        return with_waiting_parent(|| _ = read_terminal());
    }
    as_orphan("reader", || assert_eq!(read_terminal(), Err(Errno::EIO)));
}

fn orphan_sets_modes() {
    if cure("keep the parent") {
        return with_waiting_parent(|| _ = set_modes(LocalFlags::ECHO, false));
    }
    as_orphan("editor", || {
        assert_eq!(set_modes(LocalFlags::ECHO, false), Err(Errno::EIO))
    });
}

fn read_with_ttin_ignored() {
    if cure("in the foreground") {
        let terminal = Terminal::new();
        let reader = || {
            ignore(&[SIGTTIN]);
            read_terminal().unwrap();
        };
        let shell = terminal.shell(|| reap_exited(foreground("reader", reader), 0));
        terminal.press("\n");
        return reap_exited(shell, 0);
    }
    in_shell(|| {
        reap(background("reader", || {
            ignore(&[SIGTTIN]);
            assert_eq!(read_terminal(), Err(Errno::EIO));
        }));
    });
}

fn read_from_closed_terminal() {
    let (terminal, reading) = (Terminal::new(), Cue::new());
    let shell = terminal.shell(|| {
        ignore(&[SIGHUP]);
        reading.give();
        assert!(matches!(read_terminal(), Ok(0) | Err(Errno::EIO)));
    });
    reading.wait();
    terminal.close();
    reap(shell);
}

/// The call no longer fails: it waits for the foreground.
fn with_waiting_parent(body: impl FnOnce()) {
    in_shell(|| until_stopped(background("parent", || _ = reap(spawn("child", body)))));
}

fn ignored_ttin_is_inherited() {
    let cured = cure("reset SIGTTIN");
    in_shell(|| {
        let cat = spawn("child", || {
            setpgid(OWN, OWN).unwrap();
            if cured {
                default(&[SIGTTIN]);
            }
            nix::unistd::dup2_stderr(null()).unwrap();
            exec(&["cat"]);
        });
        if cured {
            until_stopped(cat)
        } else {
            reap_exited(cat, 1)
        }
    });
}

/// As `tini -- command &`.
fn background_job_takes_the_terminal() {
    let cured = cure("give init another stdin");
    let tried = Cue::new();
    in_shell(|| {
        background("init", || {
            if cured {
                detach_stdin();
            }
            ignore(STOPS);
            _ = give_terminal(getpgrp());
            tried.give();
            rest();
        });
        tried.wait();
        if cured {
            assert!(in_foreground())
        } else {
            assert_eq!(read_terminal(), Err(Errno::EIO))
        }
    });
}

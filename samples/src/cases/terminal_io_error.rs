use crate::kit::*;

samples! { "terminal-io-error":
    orphan_reads => ["info orphaned-group parent > reader", "warning terminal-io-error/orphaned reader > reader"],
    orphan_sets_modes => ["info orphaned-group parent > editor", "warning terminal-io-error/orphaned editor > editor"],
    read_with_ttin_ignored => ["warning terminal-io-error/ttin-ignored reader > reader"],
    read_from_closed_terminal => [],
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
    as_orphan("reader", || assert_eq!(read_terminal(), Err(Errno::EIO)));
}

fn orphan_sets_modes() {
    as_orphan("editor", || {
        assert_eq!(set_modes(LocalFlags::ECHO, false), Err(Errno::EIO))
    });
}

fn read_with_ttin_ignored() {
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

use crate::kit::*;

samples! { "terminal-stolen":
    terminal_is_stolen => ["warning terminal-stolen thief > shell"],
    free_terminal_is_forced => [],
}

fn force(terminal: &Terminal) {
    reap(terminal.daemon("thief", || {
        ioctl(terminal.open(OFlag::O_NOCTTY), libc::TIOCSCTTY, 1).unwrap()
    }));
}

fn terminal_is_stolen() {
    let cured = cure("a pty of its own");
    let terminal = in_shell(|| ());
    force(&if cured { Terminal::new() } else { terminal });
    assert_eq!(stat(find("shell")).unwrap().tty_nr != 0, cured);
}

fn free_terminal_is_forced() {
    in_shell(|| ());
    force(&Terminal::new());
}

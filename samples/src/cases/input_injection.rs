use crate::kit::*;

samples! { "input-injection":
    input_is_faked => ["warning input-injection/allowed helper >"],
    input_is_typed => [],
    faking_is_refused => ["warning input-injection/refused helper >"],
}

fn input_is_faked() {
    if cure("write to a pty's master") {
        return input_is_typed();
    }
    in_shell(|| {
        reap(spawn("helper", || inject(b'\n').unwrap()));
        assert_eq!(read_terminal(), Ok(1));
    });
}

fn input_is_typed() {
    let terminal = Terminal::new();
    let shell = terminal.shell(|| assert_eq!(read_terminal(), Ok(1)));
    terminal.press("\n");
    reap(shell);
}

fn faking_is_refused() {
    if cure("write to a pty's master") {
        return input_is_typed();
    }
    let terminal = Terminal::new();
    reap(terminal.daemon("helper", || {
        nix::unistd::dup2_stdin(terminal.open(OFlag::O_NOCTTY)).unwrap();
        become_nobody();
        assert!(inject(b'\n').is_err());
    }));
}

use crate::kit::*;

samples! { "input-injection":
    input_is_faked => ["warning input-injection/allowed helper >"],
    input_is_typed => [],
}

fn input_is_faked() {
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

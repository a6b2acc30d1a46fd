use crate::kit::*;

samples! { "background-stop":
    background_read => ["warning background-stop/read reader > compiler make reader"],
    background_write => ["warning background-stop/write writer > writer"],
    background_modes => ["warning background-stop/ioctl encoder > encoder"],
    write_without_tostop => [],
    supervisor_hands_over => ["routine background-stop/ioctl command > command"],
}

fn background_read() {
    in_shell(|| {
        until_stopped(background("make", || {
            idler("compiler");
            reap(spawn("reader", || _ = read_terminal()));
        }));
    });
    until_stopped(find("reader"));
    until_stopped(find("compiler"));
}

fn background_write() {
    in_shell(|| {
        set_modes(LocalFlags::TOSTOP, true).unwrap();
        until_stopped(background("writer", || _ = write_terminal()));
    });
}

fn background_modes() {
    in_shell(|| {
        until_stopped(background("encoder", || {
            _ = set_modes(LocalFlags::ECHO, false)
        }))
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

use crate::kit::*;

samples! { "modes-clobbered":
    background_overwrites_modes => ["warning modes-clobbered runtime > shell"],
    background_rewrites_same_modes => [],
}

fn set_echo_from_background(shell_has_echo: bool) {
    in_shell(|| {
        set_modes(LocalFlags::ECHO, shell_has_echo).unwrap();
        reap(background("runtime", || {
            ignore(&[SIGTTOU]);
            set_modes(LocalFlags::ECHO, true).unwrap();
        }));
    });
}

fn background_overwrites_modes() {
    set_echo_from_background(false);
}

fn background_rewrites_same_modes() {
    set_echo_from_background(true);
}

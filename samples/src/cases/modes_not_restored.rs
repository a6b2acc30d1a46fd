use crate::kit::*;

samples! { "modes-not-restored":
    left_raw => ["warning modes-not-restored editor >"],
    shell_restores_modes => [],
    stty_means_it => [],
}

const COOKED: LocalFlags = LocalFlags::ECHO.union(LocalFlags::ICANON);

fn leave_raw(name: &str, shell_restores: bool) {
    in_shell(|| {
        reap(foreground(name, || set_modes(COOKED, false).unwrap()));
        take_terminal();
        if shell_restores {
            set_modes(COOKED, true).unwrap();
        }
    });
    outlast_grace();
}

fn left_raw() {
    leave_raw("editor", false);
}

fn shell_restores_modes() {
    leave_raw("editor", true);
}

fn stty_means_it() {
    leave_raw("stty", false);
}

use crate::kit::*;

samples! { "modes-clobbered":
    background_overwrites_modes => ["warning modes-clobbered runtime > shell"],
    background_rewrites_same_modes => [],
    pager_tidies_up_late => ["routine modes-clobbered pager > shell"],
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

/// As less under git: Ctrl-Z stops the parent at once, and the shell is back before the pager has
/// acted.
fn pager_tidies_up_late() {
    let (terminal, [ready, at_prompt]) = (Terminal::new(), [Cue::new(), Cue::new()]);
    terminal.shell(|| {
        let parent = foreground("git", || {
            reap(spawn("pager", || {
                catch(&[SIGTSTP]);
                set_modes(LocalFlags::ECHO, false).unwrap();
                ready.give();
                until_caught(SIGTSTP, 1);
                at_prompt.wait();
                ignore(&[SIGTTOU]);
                set_modes(LocalFlags::ECHO, true).unwrap();
                default(&[SIGTSTP]);
                raise(SIGTSTP).unwrap();
            }));
        });
        until_stopped(parent);
        take_terminal();
        at_prompt.give();
        rest();
    });
    let pager = ready.wait();
    terminal.press("\x1a");
    until_stopped(pager);
}

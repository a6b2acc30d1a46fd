use crate::kit::*;

samples! { "modes-clobbered":
    background_overwrites_modes => ["warning modes-clobbered runtime > shell"],
    background_rewrites_same_modes => [],
    pager_tidies_up_late => ["routine modes-clobbered pager > shell"],
    pipeline_head_restores_modes => ["warning modes-clobbered/same-job runtime > pager"],
}

fn background_overwrites_modes() {
    let cured = cure("only while tcgetpgrp");
    in_shell(|| {
        set_modes(LocalFlags::ECHO, false).unwrap();
        reap(background("runtime", || {
            ignore(&[SIGTTOU]);
            if !cured || in_foreground() {
                set_modes(LocalFlags::ECHO, true).unwrap();
            }
        }));
        assert_eq!(has_modes(LocalFlags::ECHO), !cured);
    });
}

fn background_rewrites_same_modes() {
    in_shell(|| {
        reap(background("runtime", || {
            ignore(&[SIGTTOU]);
            set_modes(LocalFlags::ECHO, true).unwrap();
        }));
    });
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

fn pipeline_head_restores_modes() {
    let cured = cure("only if it changed them itself");
    in_shell(|| {
        let [paging, done] = [Cue::new(), Cue::new()];
        reap(foreground("script", || {
            let pager = spawn("pager", || {
                set_modes(LocalFlags::ICANON, false).unwrap();
                paging.give();
                done.wait();
                set_modes(LocalFlags::ICANON, true).unwrap();
            });
            reap(spawn("runtime", || {
                paging.wait();
                if !cured {
                    set_modes(LocalFlags::ICANON, true).unwrap();
                }
            }));
            outlast_grace();
            assert_eq!(has_modes(LocalFlags::ICANON), !cured);
            done.give();
            reap(pager);
        }));
    });
}

use crate::kit::*;

samples! { "orphan-hangup":
    orphan => ["warning orphan-hangup parent > bystander child"],
    stopped_child_is_continued_first => ["info orphaned-group parent > child"],
}

fn stopped_child() -> Pid {
    let child = idler("child");
    kill(child, SIGSTOP).unwrap();
    until_stopped(child);
    child
}

fn orphan() {
    if cure("continue or end its stopped children") {
        in_shell(|| {
            reap_exited(
                background("parent", || {
                    let child = stopped_child();
                    kill(child, SIGKILL).unwrap();
                    reap_killed(child, SIGKILL);
                }),
                0,
            )
        });
        return;
    }
    let (hung_up, bystander) = (Cue::new(), Cue::new());
    in_shell(|| {
        reap(background("parent", || {
            spawn("bystander", || {
                catch(&[SIGHUP, SIGCONT]);
                bystander.give();
                until_caught(SIGCONT, 1);
                hung_up.give();
                rest();
            });
            bystander.wait();
            stopped_child();
        }));
    });
    hung_up.wait();
    let ended = nix::sys::wait::wait().unwrap();
    assert!(matches!(ended, WaitStatus::Signaled(_, SIGHUP, _)));
}

fn stopped_child_is_continued_first() {
    in_shell(|| {
        _ = reap(background("parent", || {
            kill(stopped_child(), SIGCONT).unwrap()
        }))
    });
}

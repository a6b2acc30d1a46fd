use crate::kit::*;

samples! { "signal-hit-ancestor":
    kill_zero_hits_runner => ["warning signal-hit-ancestor test > runner"],
    kill_zero_in_own_group => [],
}

fn clean_up(own_group: bool) -> WaitStatus {
    reap(foreground("runner", || {
        reap(spawn("test", || {
            if own_group {
                setpgid(OWN, OWN).unwrap();
            }
            kill(OWN, SIGTERM).unwrap();
        }));
    }))
}

fn kill_zero_hits_runner() {
    if cure("signal its children by pid") {
        let test = || {
            let helper = idler("helper");
            kill(helper, SIGTERM).unwrap();
            reap_killed(helper, SIGTERM);
        };
        in_shell(|| {
            reap_exited(
                foreground("runner", || reap_exited(spawn("test", test), 0)),
                0,
            )
        });
        return;
    }
    in_shell(|| {
        assert!(matches!(
            clean_up(false),
            WaitStatus::Signaled(_, SIGTERM, _)
        ))
    });
}

fn kill_zero_in_own_group() {
    in_shell(|| assert!(matches!(clean_up(true), WaitStatus::Exited(_, 0))));
}

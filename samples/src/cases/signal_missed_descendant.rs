use crate::kit::*;

samples! { "signal-missed-descendant":
    ctrl_c_misses_server => ["warning signal-missed-descendant/left-group runner > server"],
    wrapper_does_not_forward => ["info orphaned-group wrapper > program worker", "warning signal-missed-descendant/not-forwarded wrapper > program worker"],
    wrapper_forwards => [],
}

fn ctrl_c_misses_server() {
    let detached = Cue::new();
    let terminal = in_shell(|| {
        foreground("runner", || {
            reap(spawn("server", || {
                setsid().unwrap();
                detached.give();
                rest();
            }));
        });
    });
    detached.wait();
    let runner = find("runner");
    terminal.press("\x03");
    until_ended(runner);
    outlast_grace();
}

fn wrapper_does_not_forward() {
    in_shell(|| _ = background("wrapper", || _ = reap(spawn("program", || _ = reap(idler("worker"))))));
    find("worker");
    kill(find("wrapper"), SIGTERM).unwrap();
    outlast_grace();
}

fn wrapper_forwards() {
    let ready = Cue::new();
    in_shell(|| {
        background("wrapper", || {
            let program = idler("program");
            catch(&[SIGTERM]);
            ready.give();
            until_caught(SIGTERM, 1);
            kill(program, SIGTERM).unwrap();
            reap_killed(program, SIGTERM);
        });
    });
    kill(ready.wait(), SIGTERM).unwrap();
    outlast_grace();
}

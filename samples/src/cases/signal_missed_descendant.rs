use crate::kit::*;

samples! { "signal-missed-descendant":
    ctrl_c_misses_server => ["warning signal-missed-descendant/left-group runner > server"],
    wrapper_does_not_forward => ["info orphaned-group wrapper > program worker", "warning signal-missed-descendant/not-forwarded wrapper > program worker"],
    launcher_had_exited => ["info orphaned-group launcher > server", "warning signal-missed-descendant/left-group runner > server"],
    agent_had_daemonised => ["routine signal-missed-descendant/left-group runner > agent"],
    busy_child_did_get_it => ["info orphaned-group wrapper > program"],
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

/// Interrupts a runner whose grandchild has made a group or a session, and has been adopted.
fn interrupt_above(name: &str, detach: fn()) {
    let (detached, adopted) = (Cue::new(), Cue::new());
    let terminal = in_shell(|| {
        foreground("runner", || {
            reap(spawn("launcher", || {
                spawn(name, || {
                    detach();
                    detached.give();
                    rest();
                });
                detached.wait();
            }));
            adopted.give();
            rest();
        });
    });
    let runner = adopted.wait();
    terminal.press("\x03");
    until_ended(runner);
    outlast_grace();
}

fn launcher_had_exited() {
    interrupt_above("server", || setpgid(OWN, OWN).unwrap());
}

fn agent_had_daemonised() {
    interrupt_above("agent", || _ = setsid().unwrap());
}

fn wrapper_does_not_forward() {
    in_shell(|| {
        _ = background("wrapper", || {
            _ = reap(spawn("program", || _ = reap(idler("worker"))))
        })
    });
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

/// So much happens to the child afterwards that a short memory would have lost the signal.
fn busy_child_did_get_it() {
    let ready = Cue::new();
    in_shell(|| {
        background("wrapper", || {
            reap(spawn("program", || {
                catch(&[SIGTERM, SIGCONT, SIGTTIN, SIGTTOU]);
                ready.give();
                until_caught(SIGTERM, 1);
                for signal in [SIGCONT, SIGTTIN, SIGTTOU].repeat(10) {
                    raise(signal).unwrap();
                }
                rest();
            }));
        });
    });
    ready.wait();
    killpg(find("wrapper"), SIGTERM).unwrap();
    outlast_grace();
}

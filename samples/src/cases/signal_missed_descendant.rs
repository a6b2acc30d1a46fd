use crate::kit::*;

samples! { "signal-missed-descendant":
    ctrl_c_misses_server => ["warning signal-missed-descendant/left-group runner > server"],
    wrapper_does_not_forward => ["warning signal-missed-descendant/not-forwarded wrapper > program worker"],
    launcher_had_exited => ["warning signal-missed-descendant/left-group runner > server"],
    agent_had_daemonised => ["routine signal-missed-descendant/left-group runner > agent"],
    busy_child_did_get_it => ["info orphaned-group wrapper > program", "info signal-had-no-effect/swallowed program > program"],
    wrapper_forwards => [],
    script_does_not_exec => ["warning signal-missed-descendant/not-forwarded sh > sleep"],
    child_has_its_own_group => ["warning signal-missed-descendant/not-forwarded runner > server"],
    runner_is_killed => ["warning signal-missed-descendant/not-forwarded runner > server"],
}

fn ctrl_c_misses_server() {
    let cured = cure("in its parent's group");
    let detached = Cue::new();
    let terminal = in_shell(|| {
        foreground("runner", || {
            reap(spawn("server", || {
                if !cured {
                    setsid().unwrap();
                }
                detached.give();
                rest();
            }));
        });
    });
    let server = detached.wait();
    let runner = find("runner");
    terminal.press("\x03");
    until_ended(runner);
    if cured {
        until_ended(server)
    } else {
        outlast_grace()
    }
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
    if cure("in its parent's group") {
        interrupt_above("server", || ());
        return assert!(
            descendants(getpid())
                .iter()
                .all(|stat| stat.comm != "server" || stat.state == 'Z')
        );
    }
    interrupt_above("server", || setpgid(OWN, OWN).unwrap());
}

fn agent_had_daemonised() {
    interrupt_above("agent", || _ = setsid().unwrap());
}

fn wrapper_does_not_forward() {
    let cured = cure("signal the whole group");
    in_shell(|| {
        _ = background("wrapper", || {
            _ = reap(spawn("program", || _ = reap(idler("worker"))))
        })
    });
    let (worker, wrapper) = (find("worker"), find("wrapper"));
    if cured {
        killpg(wrapper, SIGTERM).unwrap();
        return until_ended(worker);
    }
    kill(wrapper, SIGTERM).unwrap();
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
    send(Pid::from_raw(-find("wrapper").as_raw()), SIGTERM);
    outlast_grace();
}

fn script_does_not_exec() {
    let cured = cure("with exec");
    let script = spawn("child", || {
        exec(&[
            "sh",
            "-c",
            if cured {
                "exec sleep 600"
            } else {
                "sleep 600; true"
            },
        ])
    });
    let program = find("sleep");
    if !cured {
        until_waiting(script);
    }
    kill(script, SIGTERM).unwrap();
    reap_killed(script, SIGTERM);
    assert_eq!(has_ended(program), cured);
    outlast_grace();
}

fn child_has_its_own_group() {
    let cured = cure("catch SIGTERM, pass it on");
    let ready = Cue::new();
    let runner = spawn("runner", || {
        let server = background("server", || rest());
        if cured {
            catch(&[SIGTERM]);
        }
        ready.give();
        until_caught(SIGTERM, 1);
        kill(server, SIGTERM).unwrap();
        reap(server);
    });
    ready.wait();
    let server = find("server");
    kill(runner, SIGTERM).unwrap();
    reap(runner);
    assert_eq!(has_ended(server), cured);
    outlast_grace();
}

fn runner_is_killed() {
    let cured = cure("signal when its parent dies");
    let ready = Cue::new();
    let runner = spawn("runner", || {
        background("server", || {
            if cured {
                nix::sys::prctl::set_pdeathsig(SIGKILL).unwrap();
            }
            ready.give();
            rest();
        });
        rest();
    });
    let server = ready.wait();
    kill(runner, SIGKILL).unwrap();
    if cured {
        until_ended(server)
    } else {
        outlast_grace()
    }
}

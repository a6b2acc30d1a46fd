use crate::kit::*;

samples! { "signal-had-no-effect":
    mask_comes_from_a_grandparent => ["warning signal-had-no-effect/blocked launcher > sleep"],
    script_ignores_ctrl_c_for_its_child => ["warning signal-had-no-effect/ignored sh > sleep"],
    writer_ignores_the_broken_pipe => ["warning signal-had-no-effect/ignored service > sh"],
    kill_is_refused => ["warning signal-had-no-effect/refused monitor > worker"],
    trap_waits_for_its_command => ["warning signal-had-no-effect/deferred sh > sleep"],
    hangup_stops_half_way => ["warning signal-had-no-effect/deferred su > job"],
    own_suspend_is_caught => ["warning signal-had-no-effect/swallowed app > app"],
    supervisor_undoes_a_stop => ["info signal-had-no-effect/undone supervisor > worker"],
    program_chooses_to_ignore_and_block => [],
    handler_tidies_up_and_stops => [],
    stopper_continues_it => [],
}

/// The cured form sees it die of the signal.
fn assert_deaf_unless(cured: bool, process: Pid) {
    if cured {
        return until_ended(process);
    }
    outlast_grace();
    assert!(!has_ended(process));
}

fn mask_comes_from_a_grandparent() {
    let cured = cure("unblock SIGTERM");
    spawn("launcher", || {
        block(&[SIGTERM]);
        // env keeps the mask, where a shell would clear it.
        reap(spawn("child", || {
            if cured {
                unblock(&[SIGTERM]);
            }
            exec(&["env", "sleep", "600"]);
        }));
    });
    let service = find("sleep");
    send(service, SIGTERM);
    assert_deaf_unless(cured, service);
}

fn script_ignores_ctrl_c_for_its_child() {
    let script = if cure("reset SIGINT") {
        "env --default-signal=INT sleep 600 & wait"
    } else {
        "sleep 600 & wait"
    };
    let terminal = in_shell(|| _ = foreground("script", || exec(&["sh", "-c", script])));
    let server = find("sleep");
    terminal.press("\x03");
    assert_deaf_unless(script.starts_with("env"), server);
}

fn writer_ignores_the_broken_pipe() {
    let cured = cure("reset SIGPIPE");
    let started = Cue::new();
    spawn("service", || {
        ignore(&[SIGPIPE]);
        reap(spawn("child", || {
            if cured {
                default(&[SIGPIPE]);
            }
            nix::unistd::dup2_stdout(std::io::pipe().unwrap().1).unwrap();
            nix::unistd::dup2_stderr(null()).unwrap();
            started.give();
            exec(&[
                "sh",
                "-c",
                "for _ in 1 2 3 4 5 6 7 8 9; do echo; done; kill -STOP $$",
            ]);
        }));
    });
    assert_deaf_unless(cured, started.wait());
}

fn kill_is_refused() {
    let cured = cure("send the signal as root");
    let sent = Cue::new();
    spawn("monitor", || {
        let worker = idler("worker");
        if !cured {
            become_nobody();
        }
        assert_eq!(kill(worker, SIGTERM).is_ok(), cured);
        if cured {
            reap_killed(worker, SIGTERM);
        }
        sent.give();
        rest();
    });
    sent.wait();
    outlast_grace();
}

fn trap_waits_for_its_command() {
    let cured = cure("pass SIGTERM on");
    let text = if cured {
        "trap 'kill $!; exit' TERM; sleep 600 & wait"
    } else {
        "trap exit TERM; sleep 600; true"
    };
    let script = start(&["sh", "-c", text], || ());
    let command = find("sleep");
    if !cured {
        until_waiting(script);
    }
    send(script, SIGTERM);
    if cured {
        until_ended(command)
    } else {
        outlast_patience()
    }
}

fn hangup_stops_half_way() {
    let cured = cure("pass SIGHUP on");
    let (terminal, ready) = (Terminal::new(), Cue::new());
    terminal.leader("sudo", || {
        catch(&[SIGHUP]);
        let su = spawn("su", || {
            let job = spawn("job", || {
                default(&[SIGHUP]);
                ready.give();
                rest();
            });
            if cured {
                until_caught(SIGHUP, 1);
                kill(job, SIGHUP).unwrap();
            }
            reap(job);
        });
        until_caught(SIGHUP, 1);
        kill(su, SIGHUP).unwrap();
        reap(su);
    });
    let job = ready.wait();
    if !cured {
        until_waiting(find("su"));
    }
    terminal.close();
    if cured {
        until_ended(job)
    } else {
        outlast_patience()
    }
}

fn suspend_itself(restores_default: bool) {
    in_shell(|| {
        let app = foreground("app", || {
            catch(&[SIGTSTP]);
            kill(OWN, SIGTSTP).unwrap();
            if restores_default {
                default(&[SIGTSTP]);
                kill(OWN, SIGTSTP).unwrap();
            }
            rest();
        });
        if restores_default {
            until_stopped(app);
        }
    });
    outlast_grace();
}

fn own_suspend_is_caught() {
    suspend_itself(cure("restore the default action"));
}

fn handler_tidies_up_and_stops() {
    suspend_itself(true);
}

fn supervisor_undoes_a_stop() {
    let cured = cure("stop supervisor first");
    let supervisor = spawn("supervisor", || {
        let worker = idler("worker");
        nix::sys::wait::waitpid(worker, Some(nix::sys::wait::WaitPidFlag::WUNTRACED)).unwrap();
        kill(worker, SIGCONT).unwrap();
        rest();
    });
    let worker = find("worker");
    if cured {
        kill(supervisor, SIGSTOP).unwrap();
        until_stopped(supervisor);
    }
    kill(worker, SIGSTOP).unwrap();
    outlast_grace();
    assert_eq!(is_stopped(worker), cured);
}

fn stopper_continues_it() {
    let worker = idler("worker");
    kill(worker, SIGSTOP).unwrap();
    until_stopped(worker);
    kill(worker, SIGCONT).unwrap();
    outlast_grace();
}

fn program_chooses_to_ignore_and_block() {
    let ready = Cue::new();
    spawn("program", || {
        ignore(&[SIGINT]);
        block(&[SIGTERM]);
        ready.give();
        rest();
    });
    send(ready.wait(), SIGINT);
    send(ready.wait(), SIGTERM);
    outlast_grace();
}

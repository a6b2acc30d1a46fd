use crate::kit::*;

samples! { "duplicate-signal":
    ctrl_c_arrives_twice => ["warning duplicate-signal wrapper > app"],
    relay_waits_with_sigwait => ["warning duplicate-signal init > app"],
    relay_reads_a_signalfd => ["warning duplicate-signal init > app"],
    relay_of_a_private_signal => [],
    waiting_shell_gets_it_twice => ["routine duplicate-signal wrapper > app"],
}

/// Starts a wrapper that relays SIGINT once its app has seen `direct` of them.
fn wrapped_app(direct: usize, has_child: bool) -> (Terminal, Pid) {
    let (ready, handled) = (Cue::new(), Cue::new());
    let terminal = in_shell(|| {
        foreground("wrapper", || {
            catch(&[SIGINT]);
            let app = spawn("app", || {
                let child = has_child.then(|| {
                    spawn("command", || {
                        default(&[SIGINT]);
                        rename("ready");
                        rest();
                    })
                });
                child.iter().for_each(|child| until_named(*child, "ready"));
                ready.give();
                until_caught(SIGINT, direct);
                handled.give();
                until_caught(SIGINT, direct + 1);
                if let Some(child) = child {
                    reap_killed(child, SIGINT);
                    default(&[SIGINT]);
                    raise(SIGINT).unwrap();
                }
            });
            until_caught(SIGINT, 1);
            handled.wait();
            kill(app, SIGINT).unwrap();
            reap(app);
        });
    });
    ready.wait();
    (terminal, find("wrapper"))
}

fn ctrl_c_arrives_twice() {
    let (terminal, wrapper) = wrapped_app(1, false);
    terminal.press("\x03");
    until_ended(wrapper);
}

fn relay_of_a_private_signal() {
    let (_, wrapper) = wrapped_app(0, false);
    kill(wrapper, SIGINT).unwrap();
    until_ended(wrapper);
}

/// As `sh -c` under `npm run`.
fn waiting_shell_gets_it_twice() {
    let (terminal, wrapper) = wrapped_app(1, true);
    terminal.press("\x03");
    until_ended(wrapper);
}

/// The relay has no handler: it blocks the signal, and `take`s it.
fn relay_without_handler(take: fn(Signal)) {
    let (ready, handled) = (Cue::new(), Cue::new());
    let terminal = in_shell(|| {
        foreground("init", || {
            block(&[SIGINT]);
            let app = spawn("app", || {
                catch(&[SIGINT]);
                unblock(&[SIGINT]);
                ready.give();
                until_caught(SIGINT, 1);
                handled.give();
                until_caught(SIGINT, 2);
                exit(1);
            });
            take(SIGINT);
            handled.wait();
            kill(app, SIGINT).unwrap();
            reap(app);
        });
    });
    ready.wait();
    let init = find("init");
    terminal.press("\x03");
    until_ended(init);
}

fn relay_waits_with_sigwait() {
    relay_without_handler(sigwait);
}

fn relay_reads_a_signalfd() {
    relay_without_handler(read_signalfd);
}

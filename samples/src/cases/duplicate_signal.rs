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
    relay_to_impatient_app("wrapper", |signal| {
        catch(&[signal]);
        unblock(&[signal]);
        until_caught(signal, 1);
    });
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

/// The wrapper gets its copy with `take`. The app fails if it sees two.
fn relay_to_impatient_app(name: &str, take: fn(Signal)) {
    let cured = cure("not pass on a signal that the whole group got");
    let [ready, handled, relayed] = [(); 3].map(|()| Cue::new());
    let terminal = in_shell(|| {
        foreground(name, || {
            block(&[SIGINT]);
            let app = spawn("app", || {
                catch(&[SIGINT]);
                unblock(&[SIGINT]);
                ready.give();
                until_caught(SIGINT, 1);
                handled.give();
                relayed.wait();
                exit((caught(SIGINT) > 1).into());
            });
            take(SIGINT);
            handled.wait();
            if !cured {
                kill(app, SIGINT).unwrap();
            }
            relayed.give();
            reap_exited(app, (!cured).into());
        });
    });
    ready.wait();
    let wrapper = find(name);
    terminal.press("\x03");
    until_ended(wrapper);
}

fn relay_waits_with_sigwait() {
    relay_to_impatient_app("init", sigwait);
}

fn relay_reads_a_signalfd() {
    relay_to_impatient_app("init", read_signalfd);
}

use crate::kit::*;

samples! { "duplicate-signal":
    ctrl_c_arrives_twice => ["warning duplicate-signal wrapper > app"],
    relay_of_a_private_signal => [],
}

/// Starts a wrapper that relays SIGINT once its app has seen `direct` of them.
fn wrapped_app(direct: usize) -> (Terminal, Pid) {
    let (ready, handled) = (Cue::new(), Cue::new());
    let terminal = in_shell(|| {
        foreground("wrapper", || {
            catch(&[SIGINT]);
            let app = spawn("app", || {
                ready.give();
                until_caught(SIGINT, direct);
                handled.give();
                until_caught(SIGINT, direct + 1);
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
    let (terminal, wrapper) = wrapped_app(1);
    terminal.press("\x03");
    until_ended(wrapper);
}

fn relay_of_a_private_signal() {
    let (_, wrapper) = wrapped_app(0);
    kill(wrapper, SIGINT).unwrap();
    until_ended(wrapper);
}

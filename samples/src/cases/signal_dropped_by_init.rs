use crate::kit::*;

samples! { "signal-dropped-by-init":
    init_without_handler => ["warning signal-dropped-by-init engine > entrypoint"],
    shell_is_init => ["warning signal-dropped-by-init engine > sh"],
    init_with_handler => [],
}

/// `init` must give the cue when it is ready for SIGTERM.
fn terminate_init(ends: bool, init: impl FnOnce(Cue)) {
    let (ready, done) = (Cue::new(), Cue::new());
    spawn("engine", || {
        enter_container();
        let init = spawn("entrypoint", || init(ready));
        ready.wait();
        kill(init, SIGTERM).unwrap();
        if ends {
            reap_exited(init, 0)
        } else {
            assert!(!has_ended(init))
        }
        done.give();
        rest();
    });
    done.wait();
}

fn init_without_handler() {
    if cure("a handler for SIGTERM") {
        return init_with_handler();
    }
    terminate_init(false, |ready| {
        ready.give();
        rest();
    });
}

fn init_with_handler() {
    terminate_init(true, |ready| {
        catch(&[SIGTERM]);
        ready.give();
        until_caught(SIGTERM, 1);
    });
}

fn shell_is_init() {
    let cured = cure("with exec");
    let script = if cured {
        "exec sample --role server"
    } else {
        "sample --role server; true"
    };
    let done = Cue::new();
    spawn("engine", || {
        enter_container();
        let init = spawn("entrypoint", || exec(&["sh", "-c", script]));
        let server = find("server");
        if !cured {
            until_waiting(init);
        }
        kill(init, SIGTERM).unwrap();
        if cured {
            reap_exited(init, 0)
        } else {
            assert!(!has_ended(server))
        }
        done.give();
        rest();
    });
    done.wait();
}

use nix::sched::{CloneFlags, unshare};

use crate::kit::*;

samples! { "signal-dropped-by-init":
    init_without_handler => ["warning signal-dropped-by-init sample > entrypoint"],
    init_with_handler => [],
}

fn terminate_init(handled: &[Signal]) -> Pid {
    unshare(CloneFlags::CLONE_NEWPID).unwrap();
    let ready = Cue::new();
    let init = spawn("entrypoint", || {
        catch(handled);
        ready.give();
        until_caught(SIGTERM, 1);
    });
    ready.wait();
    kill(init, SIGTERM).unwrap();
    init
}

fn init_without_handler() {
    assert!(!has_ended(terminate_init(&[])));
}

fn init_with_handler() {
    reap(terminate_init(&[SIGTERM]));
}

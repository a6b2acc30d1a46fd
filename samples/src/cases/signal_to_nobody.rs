use crate::kit::*;

samples! { "signal-to-nobody":
    group_was_never_made => ["warning signal-to-nobody sample >"],
    group_has_ended => ["routine signal-to-nobody sample >"],
}

fn group_was_never_made() {
    assert_eq!(killpg(idler("worker"), SIGTERM), Err(Errno::ESRCH));
}

fn group_has_ended() {
    let job = background("worker", || ());
    reap(job);
    assert_eq!(killpg(job, SIGTERM), Err(Errno::ESRCH));
}

use crate::kit::*;

samples! { "signal-to-nobody":
    group_was_never_made => ["warning signal-to-nobody sample >"],
    group_has_ended => ["routine signal-to-nobody sample >"],
    sender_falls_back_on_the_pid => ["routine signal-to-nobody sample >"],
}

fn group_was_never_made() {
    let cured = cure("make the group first");
    let worker = idler("worker");
    if cured {
        setpgid(worker, worker).unwrap();
    }
    assert_eq!(killpg(worker, SIGTERM).is_ok(), cured);
    if cured {
        reap_killed(worker, SIGTERM)
    } else {
        outlast_grace()
    }
}

fn group_has_ended() {
    let job = background("worker", || ());
    reap(job);
    assert_eq!(killpg(job, SIGTERM), Err(Errno::ESRCH));
}

fn sender_falls_back_on_the_pid() {
    let worker = idler("worker");
    killpg(worker, SIGTERM)
        .or_else(|_| kill(worker, SIGTERM))
        .unwrap();
    reap_killed(worker, SIGTERM);
}

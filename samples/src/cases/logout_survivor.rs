use crate::kit::*;

samples! { "logout-survivor":
    job_outlives_logout => ["info logout-survivor shell > leftover"],
    job_ends_soon_after_logout => [],
    survivor_ignores_the_hangup => ["info logout-survivor shell > game"],
}

fn log_out(job: impl FnOnce()) {
    reap(Terminal::new().shell(|| _ = background("leftover", job)));
}

fn job_outlives_logout() {
    if cure("send its jobs SIGHUP") {
        return reap_exited(
            Terminal::new().shell(|| {
                let job = background("leftover", || rest());
                killpg(job, SIGHUP).unwrap();
                reap_killed(job, SIGHUP);
            }),
            0,
        );
    }
    let logged_out = Cue::new();
    log_out(|| {
        logged_out.wait();
        assert_eq!(open_dev_tty(OFlag::empty()).err(), Some(Errno::ENXIO));
        rest();
    });
    logged_out.give();
    outlast_grace();
}

fn job_ends_soon_after_logout() {
    let logged_out = Cue::new();
    log_out(|| _ = logged_out.wait());
    logged_out.give();
    outlast_grace();
}

fn survivor_ignores_the_hangup() {
    let cured = cure("exit on SIGHUP");
    let ready = Cue::new();
    reap(Terminal::new().shell(|| {
        foreground("game", || {
            if !cured {
                ignore(&[SIGHUP]);
            }
            ready.give();
            rest();
        });
        ready.wait();
    }));
    if cured {
        reap_killed(ready.wait(), SIGHUP)
    } else {
        outlast_grace()
    }
}

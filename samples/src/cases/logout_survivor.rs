use crate::kit::*;

samples! { "logout-survivor":
    job_outlives_logout => ["info logout-survivor shell > leftover"],
    job_ends_soon_after_logout => [],
}

fn log_out(job: impl FnOnce()) {
    reap(Terminal::new().shell(|| _ = background("leftover", job)));
}

fn job_outlives_logout() {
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

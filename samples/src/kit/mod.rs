//! What samples are written with. A failed step panics: the kernel did not do what was expected.

mod cue;
#[path = "../../../tracer/core/src/limits/millis.rs"]
mod limits;
mod processes;
mod signals;
mod terminal;

use std::{
    process::ExitCode,
    sync::LazyLock,
    thread::sleep,
    time::{Duration, Instant},
};

pub use nix::{
    errno::Errno,
    sys::signal::{Signal, Signal::*, kill, killpg, raise},
    unistd::{Pid, getpgrp, getpid, getppid, setpgid, setsid},
};

pub use self::{cue::Cue, processes::*, signals::*, terminal::*};

/// Generous, for an emulated machine under load. Nothing waits this long unless it fails.
const TIME_LIMIT: Duration = Duration::from_secs(120);

/// Given by whichever process of the sample panics.
static FAILURE: LazyLock<Cue> = LazyLock::new(Cue::new);

/// For `setpgid` and `kill`: the caller itself, or its own group.
pub const OWN: Pid = Pid::from_raw(0);

#[track_caller]
pub fn wait_for<T>(what: &str, mut condition: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = condition() {
            return value;
        }
        assert!(!FAILURE.is_given(), "another process failed");
        assert!(start.elapsed() < TIME_LIMIT, "gave up waiting for {what}");
        sleep(Duration::from_micros(500));
    }
}

/// Here time itself is the condition. The margin is for a busy machine.
fn outlast(limit_millis: i64) {
    let margin = (2 * limit_millis).min(400);
    sleep(Duration::from_millis(
        (limit_millis + margin).unsigned_abs(),
    ));
}

/// Lets the time pass that the tracer gives something to happen.
pub fn outlast_grace() {
    outlast(limits::GRACE);
}

/// The tracer looks a grace period after an exit, and the look takes time too.
pub fn outlast_inspection() {
    outlast(limits::GRACE + 300);
}

pub fn outlast_patience() {
    outlast(limits::PATIENCE);
}

/// Lets the tracer collect what belongs to one incident.
pub fn outlast_moment() {
    outlast(4 * limits::SETTLE);
}

/// Whether to apply the cure that these words of the finding's first hint ask for. A sample that
/// does must then see from the kernel that the trouble is gone.
pub fn cure(words: &str) -> bool {
    let is_wanted = std::env::args().any(|argument| argument == crate::CURED);
    if is_wanted {
        println!("{words}");
    }
    is_wanted
}

/// Runs a sample, and then ends every process that it started.
pub fn perform(sample: impl FnOnce() + std::panic::UnwindSafe) -> ExitCode {
    nix::sys::prctl::set_child_subreaper(true).unwrap();
    LazyLock::force(&FAILURE);
    default(
        &Signal::iterator()
            .filter(|signal| !matches!(signal, SIGKILL | SIGSTOP))
            .collect::<Vec<_>>(),
    );
    let passed = std::panic::catch_unwind(sample).is_ok();
    // The tracer collects a finding's details for a moment, and the clearing up is not part of
    // them.
    outlast(limits::SETTLE);
    rename(crate::SWEEPER);
    end_descendants();
    if passed && !FAILURE.is_given() {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}

//! What POSIX leaves to the shell. These are reported, and never fail.

use super::{
    harness::{Halt, Harness},
    jobs::raw_job,
    programs::HOLD,
};
use crate::{
    event::{Origin, Who},
    explain,
    model::State,
    words,
};

type Exercise = fn(&mut Harness<'_>) -> Result<String, Halt>;

pub const NOTES: &[(&str, Exercise)] =
    &[("modes-on-fg", modes_on_fg), ("jobs-at-exit", jobs_at_exit)];

fn modes_on_fg(harness: &mut Harness<'_>) -> Result<String, Halt> {
    let job = raw_job(harness)?;
    harness.strike("\x1a", job, State::Stopped)?;
    harness.press(&format!("{}\n", harness.subject.fg))?;
    harness.until("continue the job", |harness| {
        (harness.state(job) == State::Running).then_some(())
    })?;
    harness.settle()?;
    Ok(if harness.modes()?.is_empty() {
        "After fg, a job has the modes that it had set."
    } else {
        "After fg, a job has the shell's modes, and must set its own again."
    }
    .into())
}

fn fate(harness: &Harness<'_>, job: Who) -> String {
    let Some(process) = harness.model().find(job) else {
        return "ended".into();
    };
    match process
        .end
        .as_ref()
        .map(|_| explain::exit_cause(harness.model(), process).map(|cause| cause.origin))
    {
        None => format!("was left {}", process.state.name()),
        Some(Some(Origin::Process)) => format!("{} from the shell", words::ending(process)),
        Some(_) => format!("{} from the kernel", words::ending(process)),
    }
}

fn jobs_at_exit(harness: &mut Harness<'_>) -> Result<String, Halt> {
    let running = harness.job(HOLD, true)?.process.who();
    let stopped = harness.job(HOLD, false)?.process.who();
    harness.strike("\x1a", stopped, State::Stopped)?;
    let has_left = |harness: &Harness<'_>| {
        harness
            .model()
            .process(harness.shell)
            .is_none_or(|shell| !shell.is_alive())
    };
    let mut tries = 0;
    while tries < 3 && !has_left(harness) {
        harness.press("\x04")?;
        harness.settle()?;
        tries += 1;
    }
    harness.until("exit at the end of its input", |harness| {
        has_left(harness).then_some(())
    })?;
    harness.settle()?;
    let warned = if tries > 1 {
        " It did not exit at the first Ctrl-D."
    } else {
        ""
    };
    Ok(format!(
        "At exit, a running job {}, and a stopped job {}.{warned}",
        fate(harness, running),
        fate(harness, stopped)
    ))
}

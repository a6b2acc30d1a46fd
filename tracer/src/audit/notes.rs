//! What POSIX leaves to the shell. These are reported, and never fail.

use super::{
    bench::{Bench, Halt},
    jobs::raw_job,
    props::HOLD,
};
use crate::{
    findings::words,
    model::State,
    trace::{Who, event::Origin},
};

type Exercise = fn(&mut Bench<'_>) -> Result<String, Halt>;

pub const NOTES: &[(&str, Exercise)] =
    &[("modes-on-fg", modes_on_fg), ("jobs-at-exit", jobs_at_exit)];

fn modes_on_fg(bench: &mut Bench<'_>) -> Result<String, Halt> {
    let job = raw_job(bench)?;
    bench.strike("\x1a", job, State::Stopped)?;
    bench.press(&format!("{}\n", bench.subject.fg))?;
    bench.until("continue the job", |bench| {
        (bench.state(job) == State::Running).then_some(())
    })?;
    bench.settle()?;
    Ok(if bench.modes()?.is_empty() {
        "After fg, a job has the modes that it had set."
    } else {
        "After fg, a job has the shell's modes, and must set its own again."
    }
    .into())
}

fn fate(bench: &Bench<'_>, job: Who) -> String {
    let Some(process) = bench.model().find(job) else {
        return "ended".into();
    };
    match process
        .end
        .as_ref()
        .map(|end| end.cause.as_ref().map(|cause| cause.origin))
    {
        None => format!("was left {}", process.state.name()),
        Some(Some(Origin::Process)) => format!("{} from the shell", words::ending(process)),
        Some(_) => format!("{} from the kernel", words::ending(process)),
    }
}

fn jobs_at_exit(bench: &mut Bench<'_>) -> Result<String, Halt> {
    let (running, stopped) = (
        bench.job(HOLD, true)?.process.who(),
        bench.job(HOLD, false)?.process.who(),
    );
    bench.strike("\x1a", stopped, State::Stopped)?;
    let has_left = |bench: &Bench<'_>| {
        bench
            .model()
            .process(bench.shell)
            .is_none_or(|shell| !shell.is_alive())
    };
    let mut tries = 0;
    while tries < 3 && !has_left(bench) {
        bench.press("\x04")?;
        bench.settle()?;
        tries += 1;
    }
    bench.until("exit at the end of its input", |bench| {
        has_left(bench).then_some(())
    })?;
    bench.settle()?;
    let warned = if tries > 1 {
        " It did not exit at the first Ctrl-D."
    } else {
        ""
    };
    Ok(format!(
        "At exit, a running job {}, and a stopped job {}.{warned}",
        fate(bench, running),
        fate(bench, stopped)
    ))
}

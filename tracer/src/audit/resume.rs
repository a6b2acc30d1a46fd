//! Checks of `fg` and `bg`.

use super::{
    Check,
    bench::{Bench, Halt, require},
    jobs::check,
    props::{PAIR, READ},
};
use crate::{
    model::State,
    trace::{Body, Signal, View, Who, event::Signalled},
};

pub const CHECKS: &[Check] = &[
    check(
        "fg",
        "fg hands over the terminal, and then continues the whole group",
        "Call tcsetpgrp(tty, job) first, and kill(-job, SIGCONT) second.",
        fg,
    ),
    check(
        "bg",
        "bg continues the whole group without the terminal",
        "Call kill(-job, SIGCONT), and leave the terminal alone.",
        bg,
    ),
    check(
        "background-read",
        "A background read stops the job, and fg resumes it",
        "Leave a background job's stdin on the terminal, with SIGTTIN at its default, and keep \
         it in the job table when it stops.",
        background_read,
    ),
];

/// Stops a job whose second member the shell does not know of, types `resume`, and waits for both
/// to run.
fn stop_and_resume(bench: &mut Bench<'_>, resume: &str) -> Result<(View, Vec<Signalled>), Halt> {
    let job = bench.job(PAIR, false)?.process;
    let members: [Who; 2] = [
        job.who(),
        bench.until("let a job fork", |bench| {
            Some(bench.model().children(job.pid).first()?.who)
        })?,
    ];
    bench.strike("\x1a", job.who(), State::Stopped)?;
    bench.press(&format!("{resume}\n"))?;
    bench.until(&format!("continue the job at `{resume}`"), |bench| {
        (bench.state(members[0]) == State::Running).then_some(())
    })?;
    bench.settle()?;
    require(bench.state(members[1]) == State::Running, || {
        format!(
            "SIGCONT went to {} alone, and its child {} stayed stopped.",
            members[0], members[1]
        )
    })?;
    let continues = bench.events.iter().filter_map(|event| match &event.body {
        Body::Signal(signal)
            if signal.signal == Signal::SIGCONT && members.contains(&signal.process.who()) =>
        {
            Some(signal.clone())
        }
        _ => None,
    });
    Ok((job, continues.collect()))
}

fn fg(bench: &mut Bench<'_>) -> Result<(), Halt> {
    let (job, continues) = stop_and_resume(bench, &bench.subject.fg)?;
    require(job.pgid != bench.shell_group(), || {
        "The job has no group of its own to hand the terminal to.".into()
    })?;
    let early = continues
        .first()
        .is_some_and(|signal| signal.process.in_background());
    require(!early, || {
        format!(
            "SIGCONT reached {} before its group had the terminal.",
            job.who()
        )
    })?;
    require(bench.foreground() == Some(job.pgid), || {
        "The shell did not leave the terminal with the job.".into()
    })
}

fn bg(bench: &mut Bench<'_>) -> Result<(), Halt> {
    let (job, _) = stop_and_resume(bench, &bench.subject.bg)?;
    let had_it = bench
        .events
        .iter()
        .filter_map(|event| event.body.process())
        .any(|view| view.foreground == Some(job.pgid));
    require(!had_it, || {
        format!("The group of {} had the terminal.", job.who())
    })?;
    bench.obeys()
}

fn background_read(bench: &mut Bench<'_>) -> Result<(), Halt> {
    let job = bench.job(READ, true)?.process.who();
    let state = bench.until("let a background read stop its job", |bench| {
        Some(bench.state(job)).filter(|state| *state != State::Running)
    })?;
    require(state == State::Stopped, || {
        format!("{job} was not stopped by its read, but ended.")
    })?;
    // Many shells learn of the stop only when they are about to prompt.
    bench.press("\n")?;
    bench.press(&format!("{}\n", bench.subject.fg))?;
    bench.until("resume the reader in the foreground", |bench| {
        bench
            .model()
            .alive(job)
            .filter(|reader| {
                reader.state == State::Running && bench.foreground() == Some(reader.pgid)
            })
            .map(drop)
    })?;
    bench.press("a line\n")?;
    bench.until("let the reader have its line", |bench| {
        (bench.state(job) == State::Zombie).then_some(())
    })
}

//! Checks of `fg` and `bg`.

use super::{
    Check,
    harness::{Halt, Harness, require},
    jobs::check,
    programs::{PAIR, READ},
};
use crate::{
    event::{Body, Signal, Signalled, View, Who},
    model::State,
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
fn stop_and_resume(
    harness: &mut Harness<'_>,
    resume: &str,
) -> Result<(View, Vec<Signalled>), Halt> {
    let job = harness.job(PAIR, false)?.process;
    let members: [Who; 2] = [
        job.who(),
        harness.until("let a job fork", |harness| {
            Some(harness.model().children(job.pid).first()?.who)
        })?,
    ];
    harness.strike("\x1a", job.who(), State::Stopped)?;
    harness.press(&format!("{resume}\n"))?;
    harness.until(&format!("continue the job at `{resume}`"), |harness| {
        (harness.state(members[0]) == State::Running).then_some(())
    })?;
    harness.settle()?;
    require(harness.state(members[1]) == State::Running, || {
        format!(
            "SIGCONT went to {} alone, and its child {} stayed stopped.",
            members[0], members[1]
        )
    })?;
    let continues = harness.events.iter().filter_map(|event| match &event.body {
        Body::Signal(signal)
            if signal.signal == Signal::SIGCONT && members.contains(&signal.process.who()) =>
        {
            Some(signal.clone())
        }
        _ => None,
    });
    Ok((job, continues.collect()))
}

fn fg(harness: &mut Harness<'_>) -> Result<(), Halt> {
    let (job, continues) = stop_and_resume(harness, &harness.subject.fg)?;
    require(job.pgid != harness.shell_group(), || {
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
    require(harness.foreground() == Some(job.pgid), || {
        "The shell did not leave the terminal with the job.".into()
    })
}

fn bg(harness: &mut Harness<'_>) -> Result<(), Halt> {
    let (job, _) = stop_and_resume(harness, &harness.subject.bg)?;
    let had_it = harness
        .events
        .iter()
        .filter_map(|event| event.body.process())
        .any(|view| view.foreground == Some(job.pgid));
    require(!had_it, || {
        format!("The group of {} had the terminal.", job.who())
    })?;
    harness.obeys()
}

fn background_read(harness: &mut Harness<'_>) -> Result<(), Halt> {
    let job = harness.job(READ, true)?.process.who();
    let state = harness.until("let a background read stop its job", |harness| {
        Some(harness.state(job)).filter(|state| *state != State::Running)
    })?;
    require(state == State::Stopped, || {
        format!("{job} was not stopped by its read, but ended.")
    })?;
    // Many shells learn of the stop only when they are about to prompt.
    harness.press("\n")?;
    harness.press(&format!("{}\n", harness.subject.fg))?;
    harness.until("resume the reader in the foreground", |harness| {
        harness
            .model()
            .alive(job)
            .filter(|reader| {
                reader.state == State::Running && harness.foreground() == Some(reader.pgid)
            })
            .map(drop)
    })?;
    harness.press("a line\n")?;
    harness.until("let the reader have its line", |harness| {
        (harness.state(job) == State::Zombie).then_some(())
    })
}

//! Checks of how the shell starts jobs and waits for them.

use super::{
    Check,
    harness::{Halt, Harness, require},
    programs::{HOLD, QUICK, RAW, Start, TOUCH},
};
use crate::{
    event::{Body, Ioctl, Origin, Signal, View, Who},
    model::State,
    words,
};

pub const fn check(
    name: &'static str,
    claim: &'static str,
    cure: &'static str,
    exercise: fn(&mut Harness<'_>) -> Result<(), Halt>,
) -> Check {
    Check {
        name,
        claim,
        cure,
        start: Start::Foreground,
        exercise,
    }
}

pub const CHECKS: &[Check] = &[
    check(
        "job-group",
        "Each job has a group of its own before it execs",
        "After fork, call setpgid(child, child) in both the shell and the child: either may run \
         first.",
        job_group,
    ),
    check(
        "pipeline-group",
        "One group holds every stage of a pipeline before that stage execs",
        "Call setpgid(stage, first stage) in both the shell and each child, and reap no stage \
         until all have joined.",
        pipeline_group,
    ),
    check(
        "foreground-has-terminal",
        "A foreground job has the terminal before it touches it",
        "Call tcsetpgrp(tty, job) in both the shell and the child, the child before it restores \
         SIGTTOU and execs.",
        foreground_has_terminal,
    ),
    check(
        "background-lacks-terminal",
        "A background job never gets the terminal",
        "Give a background job its own group, and do not call tcsetpgrp for it.",
        background_lacks_terminal,
    ),
    check(
        "child-signals",
        "Children start with the job-control signals at their defaults and unblocked",
        "Between fork and exec, set SIGINT, SIGQUIT, SIGTSTP, SIGTTIN, SIGTTOU and SIGCHLD to \
         SIG_DFL, and clear the signal mask.",
        child_signals,
    ),
    check(
        "keys-reach-job",
        "Ctrl-C and Ctrl-Z reach the job and not the shell",
        "Put the job in a group of its own, and make that the terminal's foreground group.",
        keys_reach_job,
    ),
    check(
        "takes-terminal-back",
        "It takes the terminal back when a job stops or ends",
        "Wait with WUNTRACED, and then call tcsetpgrp(tty, your own group), with SIGTTOU ignored.",
        takes_terminal_back,
    ),
    check(
        "restores-modes",
        "It restores its own modes when a job stops or is killed",
        "Save the modes with tcgetattr at start-up, and put them back with tcsetattr each time \
         that you take the terminal back.",
        restores_modes,
    ),
    check(
        "reaps-jobs",
        "Finished jobs are reaped",
        "Before each prompt, call waitpid(-1, WNOHANG | WUNTRACED) until it has no more to report.",
        reaps_jobs,
    ),
];

fn one_group(harness: &mut Harness<'_>, stages: usize) -> Result<(), Halt> {
    let mut used = vec![harness.shell_group()];
    for round in 0..harness.subject.repeats {
        harness.race(round);
        let execs = harness.pipeline(QUICK, stages, round % 2 == 1)?;
        let first = execs[0].process.pgid;
        for view in execs.iter().map(|exec| &exec.process) {
            let owner = if view.pgid == used[0] {
                "the shell's"
            } else {
                "an earlier job's"
            };
            require(!used.contains(&view.pgid), || {
                format!(
                    "{} began its program in {owner} group, {}.",
                    view.who(),
                    view.pgid
                )
            })?;
            require(view.pgid == first, || {
                format!(
                    "The stages of one pipeline began in two groups, {first} and {}.",
                    view.pgid
                )
            })?;
        }
        used.push(first);
    }
    Ok(())
}

fn job_group(harness: &mut Harness<'_>) -> Result<(), Halt> {
    one_group(harness, 1)
}

fn pipeline_group(harness: &mut Harness<'_>) -> Result<(), Halt> {
    one_group(harness, 3)
}

/// The job's own ioctls: those before its exec are the shell's.
fn terminal_calls<'a>(harness: &'a Harness<'_>, job: &'a View) -> impl Iterator<Item = &'a Ioctl> {
    harness
        .events
        .iter()
        .filter_map(move |event| match &event.body {
            Body::Ioctl(call)
                if call.process.who() == job.who() && call.process.comm == job.comm =>
            {
                Some(call)
            }
            _ => None,
        })
}

fn foreground_has_terminal(harness: &mut Harness<'_>) -> Result<(), Halt> {
    for round in 0..harness.subject.repeats {
        harness.race(round);
        let job = harness.job(TOUCH, false)?.process;
        let stopped = |harness: &Harness<'_>| {
            harness.events.iter().any(|event| match &event.body {
                Body::Signal(signal) => {
                    signal.origin.is_background() && signal.process.pid == job.pid
                }
                _ => false,
            })
        };
        harness.until("let a foreground job finish", |harness| {
            (stopped(harness) || harness.state(job.who()) == State::Zombie).then_some(())
        })?;
        let unstopped = terminal_calls(harness, &job).any(|call| call.process.in_background());
        require(!stopped(harness) && !unstopped, || {
            format!(
                "{} touched the terminal before its group had it.",
                job.who()
            )
        })?;
    }
    Ok(())
}

fn background_lacks_terminal(harness: &mut Harness<'_>) -> Result<(), Halt> {
    let job = harness.job(HOLD, true)?.process;
    harness.settle()?;
    let had_it = harness
        .events
        .iter()
        .filter_map(|event| event.body.process())
        .any(|view| view.foreground == Some(job.pgid));
    require(!had_it, || {
        format!(
            "The group of the background job {} had the terminal.",
            job.who()
        )
    })?;
    harness.obeys()
}

fn child_signals(harness: &mut Harness<'_>) -> Result<(), Halt> {
    const SIGNALS: [Signal; 6] = [
        Signal::SIGINT,
        Signal::SIGQUIT,
        Signal::SIGTSTP,
        Signal::SIGTTIN,
        Signal::SIGTTOU,
        Signal::SIGCHLD,
    ];
    for (stages, background) in [(1, false), (2, false), (1, true)] {
        for exec in harness.pipeline(QUICK, stages, background)? {
            for (set, how) in [(exec.ignored, "ignored"), (exec.blocked, "blocked")] {
                let wrong: Vec<_> = SIGNALS
                    .into_iter()
                    .filter(|signal| set.contains(*signal))
                    .collect();
                require(wrong.is_empty(), || {
                    format!(
                        "{} began with {} {how}.",
                        exec.process.who(),
                        words::list(&wrong)
                    )
                })?;
            }
        }
    }
    Ok(())
}

const KEYS: [(&str, State); 2] = [("\x03", State::Zombie), ("\x1a", State::Stopped)];

fn keys_reach_job(harness: &mut Harness<'_>) -> Result<(), Halt> {
    for (key, state) in KEYS {
        let job = harness.job(HOLD, false)?.process.who();
        harness.strike(key, job, state)?;
        harness.settle()?;
        let hit = harness.events.iter().find_map(|event| match &event.body {
            Body::Signal(signal)
                if signal.origin == Origin::Keyboard && signal.process.pid == harness.shell =>
            {
                Some(signal.signal)
            }
            _ => None,
        });
        require(hit.is_none(), || {
            format!("{} reached the shell too.", hit.map_or("", words::key))
        })?;
    }
    Ok(())
}

fn takes_terminal_back(harness: &mut Harness<'_>) -> Result<(), Halt> {
    let has_it =
        |harness: &Harness<'_>| (harness.foreground() == Some(harness.shell_group())).then_some(());
    harness.until("take the terminal back when a job ended", has_it)?;
    for (key, state) in KEYS {
        let job = harness.job(HOLD, false)?.process.who();
        harness.strike(key, job, state)?;
        harness.until(
            if state == State::Stopped {
                "take the terminal back when a job stopped"
            } else {
                "take the terminal back when a job was killed"
            },
            has_it,
        )?;
        harness.obeys()?;
    }
    Ok(())
}

/// The modes that the shell gives a job; a line editor has others at its prompt.
fn modes_for_a_job(harness: &mut Harness<'_>) -> Result<nix::sys::termios::LocalFlags, Halt> {
    let job = harness.job(HOLD, false)?.process.who();
    harness.settle()?;
    let modes = harness.modes()?;
    harness.strike("\x03", job, State::Zombie)?;
    Ok(modes)
}

/// Starts a job that turns echo and line mode off, and waits until it has.
pub fn raw_job(harness: &mut Harness<'_>) -> Result<Who, Halt> {
    let job = harness.job(RAW, false)?.process;

    harness.until("let a foreground job set the terminal's modes", |harness| {
        terminal_calls(harness, &job)
            .any(|call| call.after.is_some())
            .then_some(job.who())
    })
}

fn restores_modes(harness: &mut Harness<'_>) -> Result<(), Halt> {
    let before = modes_for_a_job(harness)?;
    for (key, state) in KEYS {
        let job = raw_job(harness)?;
        harness.strike(key, job, state)?;
        let fate = if state == State::Stopped {
            "stopped"
        } else {
            "was killed"
        };
        require(modes_for_a_job(harness)? == before, || {
            format!(
                "{job} turned echo and line mode off and {fate}, and the next job still had \
                 them off."
            )
        })?;
    }
    Ok(())
}

fn reaps_jobs(harness: &mut Harness<'_>) -> Result<(), Halt> {
    let jobs = [
        harness.pipeline(QUICK, 2, false)?,
        harness.pipeline(QUICK, 1, true)?,
    ]
    .concat();
    // Many shells look only when they are about to prompt.
    harness.obeys()?;
    harness.obeys()?;
    harness.until("reap every finished job", |harness| {
        jobs.iter()
            .all(|job| harness.model().process(job.process.pid).is_none())
            .then_some(())
    })
}

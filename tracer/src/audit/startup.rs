//! Checks of how the shell treats itself.

use super::{
    Check,
    harness::{Halt, Harness, require},
    programs::{HOLD, QUICK, Start},
};
use crate::{event::Body, model::State};

pub const CHECKS: &[Check] = &[
    Check {
        name: "waits-for-foreground",
        claim: "Started in the background, it stops until it is put in the foreground",
        cure: "At start-up, while tcgetpgrp(tty) != getpgrp(), send your own group SIGTTIN, \
               with its default action.",
        start: Start::Background,
        exercise: waits_for_foreground,
    },
    Check {
        name: "own-group",
        claim: "It takes a group of its own, and the terminal",
        cure: "Once in the foreground, ignore SIGTTOU, call setpgid(0, 0), and then \
               tcsetpgrp(tty, getpid()).",
        start: Start::SharedGroup,
        exercise: own_group,
    },
    Check {
        name: "survives-keys",
        claim: "It survives Ctrl-C and Ctrl-Z at the prompt",
        cure: "When interactive, ignore or catch SIGINT, SIGQUIT, SIGTSTP, SIGTTIN and SIGTTOU.",
        start: Start::Foreground,
        exercise: survives_keys,
    },
    Check {
        name: "script-makes-no-groups",
        claim: "Run on a script, it makes no groups",
        cure: "Do job control only if isatty(0). A script's children must stay in its group, or \
               Ctrl-C will miss them.",
        start: Start::Script,
        exercise: script_makes_no_groups,
    },
];

fn waits_for_foreground(harness: &mut Harness<'_>) -> Result<(), Halt> {
    let before = |harness: &Harness<'_>| harness.foreground() != Some(harness.shell_group());
    let is_stopped = |harness: &Harness<'_>| {
        harness
            .model()
            .process(harness.shell)
            .is_some_and(|shell| shell.state == State::Stopped)
    };
    harness.until("stop itself", |harness| {
        (is_stopped(harness) || !before(harness)).then_some(())
    })?;
    require(before(harness), || {
        "The shell took the terminal from the job that had it.".into()
    })?;
    harness.put_in_foreground()?;
    harness.obeys()
}

fn own_group(harness: &mut Harness<'_>) -> Result<(), Halt> {
    harness.until("make a group of its own", |harness| {
        (harness.shell_group().leader() == harness.shell).then_some(())
    })?;
    harness.until("give the terminal to its new group", |harness| {
        (harness.foreground() == Some(harness.shell_group())).then_some(())
    })?;
    harness.obeys()
}

fn survives_keys(harness: &mut Harness<'_>) -> Result<(), Halt> {
    for (key, name) in [("\x03", "Ctrl-C"), ("\x1a", "Ctrl-Z")] {
        harness.press(key)?;
        harness.settle()?;
        let state = harness
            .model()
            .process(harness.shell)
            .map_or(State::Zombie, |shell| shell.state);
        require(state == State::Running, || {
            format!(
                "{name} {} the shell.",
                if state == State::Stopped {
                    "stopped"
                } else {
                    "ended"
                }
            )
        })?;
        // A line editor may have taken the key for a character.
        harness.press("\n")?;
        harness.obeys()?;
    }
    Ok(())
}

fn script_makes_no_groups(harness: &mut Harness<'_>) -> Result<(), Halt> {
    harness.until("run the script on its stdin", |harness| {
        harness.execs(HOLD).next().map(drop)
    })?;
    let first = harness.events.iter().find_map(|event| match &event.body {
        Body::Fork(fork) if fork.process.pid == harness.shell => Some(fork.process.pgid),
        _ => None,
    });
    let orphans: Vec<_> = harness
        .execs(QUICK)
        .chain(harness.execs(HOLD))
        .filter(|exec| Some(exec.process.pgid) != first)
        .collect();
    require(orphans.is_empty(), || {
        format!(
            "{} ran in a new group, {}.",
            orphans[0].process.who(),
            orphans[0].process.pgid
        )
    })
}

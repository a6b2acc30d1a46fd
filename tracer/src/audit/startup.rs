//! Checks of how the shell treats itself.

use super::{
    Check,
    bench::{Bench, Halt, require},
    props::{HOLD, QUICK, Start},
};
use crate::{model::State, trace::Body};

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

fn waits_for_foreground(bench: &mut Bench<'_>) -> Result<(), Halt> {
    let before = |bench: &Bench<'_>| bench.foreground() != Some(bench.shell_group());
    let is_stopped = |bench: &Bench<'_>| {
        bench
            .model()
            .process(bench.shell)
            .is_some_and(|shell| shell.state == State::Stopped)
    };
    bench.until("stop itself", |bench| {
        (is_stopped(bench) || !before(bench)).then_some(())
    })?;
    require(before(bench), || {
        "The shell took the terminal from the job that had it.".into()
    })?;
    bench.put_in_foreground()?;
    bench.obeys()
}

fn own_group(bench: &mut Bench<'_>) -> Result<(), Halt> {
    bench.until("make a group of its own", |bench| {
        (bench.shell_group().leader() == bench.shell).then_some(())
    })?;
    bench.until("give the terminal to its new group", |bench| {
        (bench.foreground() == Some(bench.shell_group())).then_some(())
    })?;
    bench.obeys()
}

fn survives_keys(bench: &mut Bench<'_>) -> Result<(), Halt> {
    for (key, name) in [("\x03", "Ctrl-C"), ("\x1a", "Ctrl-Z")] {
        bench.press(key)?;
        bench.settle()?;
        let state = bench
            .model()
            .process(bench.shell)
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
        bench.press("\n")?;
        bench.obeys()?;
    }
    Ok(())
}

fn script_makes_no_groups(bench: &mut Bench<'_>) -> Result<(), Halt> {
    bench.until("run the script on its stdin", |bench| {
        bench.execs(HOLD).next().map(drop)
    })?;
    let first = bench.events.iter().find_map(|event| match &event.body {
        Body::Fork(fork) if fork.process.pid == bench.shell => Some(fork.process.pgid),
        _ => None,
    });
    let strays: Vec<_> = bench
        .execs(QUICK)
        .chain(bench.execs(HOLD))
        .filter(|exec| Some(exec.process.pgid) != first)
        .collect();
    require(strays.is_empty(), || {
        format!(
            "{} ran in a new group, {}.",
            strays[0].process.who(),
            strays[0].process.pgid
        )
    })
}

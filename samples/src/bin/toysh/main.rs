//! A small shell with job control: commands, `|`, `&`, `fg` and `bg`.
//!
//! `toysh FAULT` plants one mistake, for `tracer audit` to find. `toysh --faults` lists them, each
//! with the check that must fail.

mod faults;
mod jobs;

use std::io::{IsTerminal, stdin};

use samples::kit::*;

use crate::{faults::Fault, jobs::Shell};

/// A byte at a time, so that what is typed for a job stays there for the job.
fn read_line() -> Option<String> {
    let mut line = Vec::new();
    while line.last() != Some(&b'\n') {
        let mut byte = [0];
        nix::unistd::read(stdin(), &mut byte)
            .ok()
            .filter(|count| *count == 1)?;
        line.extend(byte);
    }
    Some(String::from_utf8_lossy(&line).into_owned())
}

fn take_charge(fault: Option<Fault>) {
    while fault != Some(Fault::NoWaiting)
        && nix::unistd::tcgetpgrp(stdin()).is_ok_and(|owner| owner != getpgrp())
    {
        kill(OWN, SIGTTIN).unwrap();
    }
    ignore(STOPS);
    if fault != Some(Fault::DiesOfCtrlC) {
        ignore(&[SIGINT, SIGQUIT]);
    }
    if fault != Some(Fault::SharesGroup) {
        // A session's leader has its own group already, and is refused.
        _ = setpgid(OWN, OWN);
    }
    take_terminal();
}

fn main() {
    let fault = match std::env::args().nth(1).as_deref() {
        None => None,
        Some("--faults") => {
            return faults::ALL
                .iter()
                .for_each(|(_, name, check)| println!("{name} {check}"));
        }
        Some(wanted) => Some(
            faults::ALL
                .iter()
                .find(|(_, name, _)| *name == wanted)
                .expect("see `toysh --faults`")
                .0,
        ),
    };
    let interactive = stdin().is_terminal();
    if interactive {
        take_charge(fault);
    }
    let mut shell = Shell::new(interactive, fault);
    loop {
        shell.collect();
        if interactive {
            eprint!("toysh> ");
        }
        let Some(line) = read_line() else { return };
        let (line, in_front) = line
            .trim()
            .strip_suffix('&')
            .map_or((line.trim(), true), |line| (line, false));
        let stages: Vec<Vec<_>> = line
            .split('|')
            .map(|stage| stage.split_whitespace().collect())
            .collect();
        match line {
            "fg" | "bg" => shell.resume(line == "fg"),
            _ if stages.iter().any(Vec::is_empty) => {}
            _ => shell.launch(&stages, in_front),
        }
    }
}

//! The present state of one process and its threads.

use std::{fs, io::ErrorKind};

use procfs::process::Process;

use super::{
    calls::{self, Sleeper},
    descriptors::Table,
};
use crate::{
    capture::{clock::Clock, snapshot::Row},
    event::{
        Pid, Signal, SignalSet, Text,
        inspection::{Candidate, Inspected},
    },
};

/// `None` if it is gone, or its pid has another user.
pub fn read(candidate: &Candidate, clock: Clock) -> Option<Inspected> {
    let pid = candidate.who.pid;
    let row = Row::read(pid, clock).filter(|row| row.view.who() == candidate.who)?;
    let process = Process::new(pid.0 as i32).ok()?;
    let mut inspected = Inspected {
        process: row.view.who(),
        waits: Vec::new(),
        holds: Vec::new(),
        busy: false,
        uninterruptible: false,
        denied: false,
        partial: false,
        debugger: None,
        frozen: freezer(pid),
        status: None,
        pending: SignalSet::default(),
        blocked: SignalSet(u64::MAX),
        ignored: row.ignored.among(SignalSet::FOLLOWED),
        caught: SignalSet::default(),
    };
    if row.view.ended {
        // The kernel shows 0 to those who may not know.
        let may_know =
            nix::unistd::geteuid().is_root() || nix::unistd::geteuid().as_raw() == row.view.uid;
        inspected.status = if may_know {
            process.stat().ok()?.exit_code
        } else {
            None
        };
    }
    for entry in fs::read_dir(format!("/proc/{pid}/task")).ok()?.flatten() {
        let thread = entry.file_name().to_str()?.parse().ok()?;
        look_at_thread(&mut inspected, candidate, thread, row.compat);
    }
    for set in [
        &mut inspected.pending,
        &mut inspected.blocked,
        &mut inspected.caught,
    ] {
        *set = set.among(SignalSet::FOLLOWED);
    }
    Some(inspected)
}

fn look_at_thread(
    inspected: &mut Inspected,
    owner: &Candidate,
    thread: Pid,
    compat: bool,
) -> Option<()> {
    let mut sleeper = Sleeper {
        process: owner,
        descriptors: Table::of_thread(owner, thread),
        is_cut_short: false,
    };
    let thread = &format!("/proc/{}/task/{thread}", owner.who.pid);
    let status = fs::read(format!("{thread}/status")).ok()?;
    let status = String::from_utf8_lossy(&status);
    let field = |name| {
        status
            .lines()
            .find_map(|line| line.strip_prefix(name))
            .map(str::trim)
    };
    let signals = |name| u64::from_str_radix(field(name)?, 16).ok();
    let state = field("State:")?.chars().next()?;
    match state {
        'Z' | 'X' => return None,
        'R' => inspected.busy = true,
        'D' => inspected.uninterruptible = true,
        't' => inspected.debugger = field("TracerPid:")?.parse().ok(),
        _ => {}
    }
    inspected.pending.0 |= signals("SigPnd:")? | signals("ShdPnd:")?;
    inspected.blocked.0 &= signals("SigBlk:")?;
    inspected.caught.0 |= signals("SigCgt:")?;
    if state == 'R' {
        return None;
    }
    let line = fs::read_to_string(format!("{thread}/syscall"));
    // Any other error means that the thread has just ended.
    inspected.denied |= line
        .as_ref()
        .is_err_and(|error| error.kind() == ErrorKind::PermissionDenied);
    let mut wait = match line {
        // A 32-bit program numbers its calls otherwise.
        Ok(line) if !compat => {
            inspected.busy |= line.starts_with("running");
            calls::parse(&mut sleeper, &line, || calls::sleeps_in(thread))?
        }
        _ => calls::infer(&sleeper, &calls::sleeps_in(thread))?,
    };
    // That is how dash, zsh and `timeout` wait for their children.
    if wait.is_in("rt_sigsuspend") && inspected.caught.contains(Signal::SIGCHLD) {
        wait.child = Some(Pid(0));
    }
    inspected.partial |= sleeper.is_cut_short;
    if !inspected.waits.contains(&wait) {
        inspected.waits.push(wait);
    }
    Some(())
}

/// The cgroup in which it is frozen, of either version.
fn freezer(pid: Pid) -> Option<Text> {
    let says =
        |path: String, text| fs::read_to_string(path).is_ok_and(|state| state.contains(text));
    let memberships = fs::read_to_string(format!("/proc/{pid}/cgroup")).ok()?;
    memberships.lines().find_map(|line| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        let is_frozen = match controllers {
            "" => ["", "/unified"].iter().any(|root| {
                says(
                    format!("/sys/fs/cgroup{root}{path}/cgroup.events"),
                    "frozen 1",
                )
            }),
            "freezer" => says(
                format!("/sys/fs/cgroup/freezer{path}/freezer.state"),
                "FROZEN",
            ),
            _ => false,
        };
        is_frozen.then(|| Text::new(path))
    })
}

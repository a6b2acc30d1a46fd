//! The present state of one process and its threads.

use std::{fs, io::ErrorKind, thread, time::Duration};

use super::{
    activity::Activity,
    calls,
    descriptors::Table,
    guesses,
    parse::{self, Status},
    sleeper::{Shared, Sleeper},
};
use crate::{
    capture::{clock::Clock, snapshot::Row},
    event::{
        Pid, SignalSet, Text,
        inspection::{Inspected, Wait},
        request::Candidate,
    },
};

/// A thread that is running may only be on its way from one wait to the next.
const LOOKS_AT_RUNNING: usize = 3;
const BETWEEN_LOOKS: Duration = Duration::from_micros(500);

pub fn thread_status(pid: Pid, thread: Pid) -> Option<Status> {
    parse::status(&String::from_utf8_lossy(
        &fs::read(format!("/proc/{pid}/task/{thread}/status")).ok()?,
    ))
}

pub fn thread_ids(pid: Pid) -> Vec<Pid> {
    let entries = fs::read_dir(format!("/proc/{pid}/task"))
        .into_iter()
        .flatten()
        .flatten();
    entries
        .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
        .collect()
}

/// The children that this thread has forked. It is empty on a kernel without CONFIG_PROC_CHILDREN.
pub fn children_of_thread(pid: Pid, thread: Pid) -> Vec<Pid> {
    let list =
        fs::read_to_string(format!("/proc/{pid}/task/{thread}/children")).unwrap_or_default();
    list.split_whitespace()
        .filter_map(|child| child.parse().ok())
        .collect()
}

fn live_threads(pid: Pid) -> Vec<(Pid, Status)> {
    let settled = |thread| {
        let mut status = thread_status(pid, thread)?;
        for _ in 1..LOOKS_AT_RUNNING {
            if status.state == 'R' {
                thread::sleep(BETWEEN_LOOKS);
                status = thread_status(pid, thread)?;
            }
        }
        (!matches!(status.state, 'Z' | 'X')).then_some((thread, status))
    };
    thread_ids(pid).into_iter().filter_map(settled).collect()
}

/// The kernel shows 0 to whoever fails its ptrace check, which the link to the namespace has too.
pub fn exit_status(row: &Row) -> Option<i32> {
    let refused = fs::read_link(format!("/proc/{}/ns/pid", row.view.pid))
        .is_err_and(|error| error.kind() == ErrorKind::PermissionDenied);
    row.exit_code.filter(|code| *code != 0 || !refused)
}

/// `None` if it is gone, or its pid has another user.
pub fn read(
    shared: &mut Shared,
    candidate: &Candidate,
    clock: Clock,
) -> Option<(Inspected, Activity)> {
    let pid = candidate.who.pid;
    let row = Row::read(pid, clock).filter(|row| row.view.who() == candidate.who)?;
    let threads = live_threads(pid);
    let activity = Activity::begin(pid, &threads);
    let mut inspected = Inspected {
        parent: Some(super::visible_parent(row.view.ppid)),
        stopped: row.view.stopped,
        stop_signal: row.stop_signal(),
        frozen: freezer(pid),
        status: row.view.ended.then(|| exit_status(&row)).flatten(),
        blocked: SignalSet(u64::MAX),
        ignored: row.ignored.among(SignalSet::FOLLOWED),
        has_timer: fs::read(format!("/proc/{pid}/timers")).is_ok_and(|timers| !timers.is_empty()),
        forked: row.forked,
        has_reaped: row.has_reaped,
        foreground_of: candidate
            .terminal
            .filter(|_| row.view.foreground == Some(row.view.pgid)),
        streams: Table::of(candidate).streams(),
        moved: activity.bytes,
        ..Inspected::new(row.view.who())
    };
    let by_inner_id = threads
        .iter()
        .map(|(thread, status)| (status.inner_id.unwrap_or(thread.0), *thread))
        .collect();
    for (thread, status) in &threads {
        note_status(&mut inspected, status);
        if status.state == 'R' {
            continue;
        }
        let line = fs::read_to_string(format!("/proc/{pid}/task/{thread}/syscall"));
        // Any other error means that the thread has just ended.
        inspected.denied |= line
            .as_ref()
            .is_err_and(|error| error.kind() == ErrorKind::PermissionDenied);
        inspected.busy |= line.as_ref().is_ok_and(|line| line.starts_with("running"));
        let sleeper = Sleeper {
            shared,
            process: candidate,
            table: Table::of_thread(candidate, *thread),
            threads: &by_inner_id,
            is_uninterruptible: status.state == 'D',
            taken: &mut inspected.taken,
            is_cut_short: &mut inspected.partial,
            wait: Wait::default(),
        };
        // A 32-bit program numbers its calls otherwise.
        let wait = match line
            .ok()
            .filter(|_| !row.compat)
            .as_deref()
            .and_then(parse::syscall)
        {
            Some(call) => calls::describe(sleeper, &call),
            None => guesses::guess(sleeper).unwrap_or_else(|| Wait {
                open_ended: true,
                ..Wait::default()
            }),
        };
        let name =
            Some(status.name).filter(|name| *thread != pid && *name != inspected.process.comm);
        let held_back =
            Some(status.blocked.among(status.caught)).filter(|_| wait.owner == Some(*thread));
        let wait = Wait {
            name,
            held_back: held_back.unwrap_or_default(),
            ..wait
        };
        add_wait(&mut inspected.waits, *thread, wait);
    }
    inspected.pending = inspected.pending.among(SignalSet::FOLLOWED);
    inspected.blocked = inspected.blocked.among(SignalSet::FOLLOWED);
    inspected.taken = inspected.taken.among(SignalSet::FOLLOWED);
    inspected.caught = inspected.caught.among(SignalSet::WAKING);
    Some((inspected, activity))
}

fn note_status(inspected: &mut Inspected, status: &Status) {
    inspected.pending.0 |= status.pending.0;
    inspected.blocked.0 &= status.blocked.0;
    inspected.caught.0 |= status.caught.0;
    inspected.seccomp |= status.seccomp;
    match status.state {
        'R' => inspected.busy = true,
        'D' => inspected.uninterruptible = true,
        't' => inspected.debugger = status.tracer.map(process_of_thread),
        _ => {}
    }
}

fn process_of_thread(thread: Pid) -> Pid {
    let status = fs::read(format!("/proc/{thread}/status")).unwrap_or_default();
    parse::number(&String::from_utf8_lossy(&status), "Tgid:").unwrap_or(thread)
}

/// The first thread keeps a wait of its own, since it says most about the program.
fn add_wait(waits: &mut Vec<Wait>, thread: Pid, mut wait: Wait) {
    for known in waits.iter_mut().skip(1) {
        let threads = std::mem::take(&mut known.threads);
        let is_alike = *known == wait;
        known.threads = threads;
        if is_alike {
            return known.threads.push(thread);
        }
    }
    wait.threads.push(thread);
    waits.push(wait);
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

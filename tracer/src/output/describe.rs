//! One line of text for an event.

use std::fmt::Write;

use crate::{
    event::{Body, Errno, Ioctl, Modes, Outcome, Request, Signalled, Text, command_line},
    words,
};

fn outcome(error: Option<Errno>) -> String {
    error.map_or_else(String::new, |error| format!(" failed with {error}"))
}

/// A value's name in JSON.
fn name(value: &impl serde::Serialize) -> String {
    serde_json::to_value(value)
        .ok()
        .and_then(|value| Some(value.as_str()?.to_owned()))
        .unwrap_or_default()
}

fn signal(event: &Signalled) -> String {
    let mut line = format!("{} ({}", event.signal, name(&event.origin));
    _ = event
        .sender
        .map(|sender| write!(line, ", by {}", sender.who()));
    _ = event
        .aim
        .filter(|aim| *aim <= 0)
        .map(|aim| write!(line, ", kill({aim})"));
    _ = write!(
        line,
        "): {}{}",
        name(&event.handling),
        if event.blocked { ", blocked" } else { "" }
    );
    if matches!(event.result, Outcome::AlreadyPending | Outcome::Overflow) {
        _ = write!(line, ", {}", name(&event.result));
    }
    line
}

fn ioctl(call: &Ioctl) -> String {
    let modes = |modes: Modes| {
        modes
            .switches()
            .map(|(name, on)| format!("{name} {}", if on { "on" } else { "off" }))
            .join(", ")
    };
    let detail = match (call.request, call.after) {
        (Request::TIOCSPGRP | Request::TIOCSCTTY, _) => format!(" {}", call.argument),
        (_, Some(after)) => format!(": {}", modes(after)),
        _ => String::new(),
    };
    format!(
        "{} {}{detail}{}",
        call.tty,
        call.request,
        outcome(call.error)
    )
}

pub fn describe(body: &Body) -> String {
    let detail = match body {
        Body::Snapshot(snapshot) => name(&snapshot.reason),
        Body::Found(found) => {
            let view = &found.process;
            format!(
                "parent {}, group {}, session {}: {}",
                view.ppid,
                view.pgid,
                view.sid,
                command_line(&found.args, found.truncated)
            )
        }
        Body::Fork(fork) => format!("from {}", fork.creator),
        Body::Exec(exec) => command_line(&exec.args, exec.truncated),
        Body::Exit(exit) => exit.signal.map_or_else(
            || format!("status {}", exit.code.unwrap_or(0)),
            |signal| format!("killed by {signal}"),
        ),
        Body::Reap(reap) => {
            let child = reap.pid.map_or_else(
                || format!("{} of a deeper namespace", reap.ns_pid.unwrap_or_default()),
                |pid| pid.to_string(),
            );
            format!(
                "{child}{}",
                reap.by.map_or_else(String::new, |by| format!(" by {by}"))
            )
        }
        Body::Setpgid(call) => {
            format!(
                "setpgid({}, {}){}",
                call.pid,
                call.pgid,
                outcome(call.error)
            )
        }
        Body::Setsid(call) => format!("setsid(){}", outcome(call.error)),
        Body::Kill(call) => format!("kill({}, {}){}", call.pid, call.signal, outcome(call.error)),
        Body::Signal(event) => signal(event),
        Body::Deliver(event) => {
            format!(
                "{}: {}{}",
                event.signal,
                name(&event.handling),
                if event.orphaned == Some(true) {
                    ", group orphaned"
                } else {
                    ""
                }
            )
        }
        Body::Take(take) => format!("{} with sigwait or a signalfd", take.signal),
        Body::Test(test) => test.name.as_ref().map(Text::to_string).unwrap_or_default(),
        Body::BindError(error) => words::address_in_use(error),
        Body::WaitError(_) => "wait failed with ECHILD".into(),
        Body::Ioctl(call) => ioctl(call),
        Body::Open(open) if open.error.is_some() => format!("/dev/tty{}", outcome(open.error)),
        Body::Open(open) => open
            .process
            .tty
            .map(|tty| tty.to_string())
            .unwrap_or_default(),
        Body::IoError(call) => {
            format!(
                "{} failed with EIO",
                if call.write { "write" } else { "read" }
            )
        }
        Body::User(user) => format!("{} is {}", user.uid, user.name),
        Body::Moved(moved) => match &moved.cgroup {
            Some(cgroup) => format!("{} is in {}", moved.pid, cgroup.0),
            None => format!("{} is in the root, or in an unknown cgroup", moved.pid),
        },
        Body::Observed(observed) => {
            let view = &observed.process;
            let state = if view.stopped { "stopped" } else { "running" };
            format!(
                "{state}, parent {}, group {}, session {}",
                view.ppid, view.pgid, view.sid
            )
        }
        Body::Modes(changed) => format!(
            "{}, turned off: {}",
            changed.tty,
            changed.before.lost_in(changed.after).join(", ")
        ),
        Body::Ending(ending) => name(&ending.reason),
        Body::Read(read) => name(&read.outcome),
        Body::Inspection(inspection) => words::list(
            inspection
                .processes
                .iter()
                .map(|inspected| inspected.process),
        ),
        Body::Folded(folded) => {
            format!(
                "event {} happened {} more",
                folded.of,
                words::count(folded.count, "time")
            )
        }
        Body::Skipped(skipped) => format!("{} reads or opens", skipped.count),
        Body::Lost(lost) => words::count(lost.count, "event"),
        Body::Rename(_) | Body::SnapshotEnd(_) | Body::Tick(_) | Body::End(_) => String::new(),
    };
    let process = body
        .process()
        .map_or_else(String::new, |view| format!("{}  ", view.who()));
    format!("{:<8} {process}{detail}", body.name())
        .trim_end()
        .to_owned()
}

//! What has happened to a process, in order.

use std::collections::BTreeMap;

use super::Line;
use crate::{
    event::{KernelReason, Origin, Signal, Stamp, command_line},
    explain::{self, signals::Fate},
    model::{Model, Process, Program, Sent, SharedSent, Step},
    words,
};

/// The sending of a signal, in one clause.
pub fn sending(sent: &Sent) -> String {
    let signal = sent.signal;
    let target = sent.target();
    let pgid = sent.process.pgid;
    let tty = sent
        .tty
        .map_or("the terminal".into(), |tty| tty.to_string());
    let Some(by) = sent.sent_by() else {
        return match sent.origin {
            Origin::Keyboard => format!(
                "{} on {tty} sent {signal} to the foreground group {pgid}",
                words::key(signal)
            ),
            Origin::TerminalClosed => {
                format!("{tty} lost its connection, so the kernel sent {signal} to {target}")
            }
            Origin::Unknown => {
                format!("{target} was sent {signal}; the trace does not show by whom")
            }
            _ => format!(
                "the kernel sent {signal} to {target}{}",
                kernel_reason(sent)
            ),
        };
    };
    let by = words::origin::sender(sent, by);
    let to = if sent.is_group_wide() {
        format!("group {pgid}")
    } else if sent.to_thread {
        format!("one thread of {target}")
    } else {
        target.to_string()
    };
    match sent.origin {
        Origin::Process if sent.is_self_sent() && !sent.is_group_wide() && !sent.to_thread => {
            format!("{by} sent itself {signal}")
        }
        Origin::Process if sent.aim == Some(-1) => format!("{by} sent {signal} to every process"),
        Origin::Process => match &sent.because {
            Some(cause) if cause.signal == signal => format!("{by} relayed {signal} to {to}"),
            Some(cause) => format!(
                "{by}, having just got {}, sent {signal} to {to}",
                cause.signal
            ),
            None => format!("{by} sent {signal} to {to}"),
        },
        Origin::Keyboard => format!(
            "{by} faked {} on {tty}, which sent {signal} to {to}",
            words::key(signal)
        ),
        Origin::TerminalClosed => format!("{by} closed {tty}, so the kernel sent {signal} to {to}"),
        Origin::Vhangup => format!("{by} hung up {tty}, so the kernel sent {signal} to {to}"),
        Origin::Tiocnotty => {
            format!("{by} gave up {tty}, so the kernel sent {signal} to the foreground {to}")
        }
        Origin::LeaderExit => {
            format!(
                "{by}, the session's leader, ended, so the kernel sent {signal} to the \
                 foreground {to}"
            )
        }
        Origin::OrphanedGroup => {
            format!(
                "{by} ended and orphaned {to} while a member was stopped, so the kernel sent it \
                 {signal}"
            )
        }
        Origin::ParentDeath => format!(
            "{by} or one of its threads ended, so {to} got the {signal} that it had asked for \
             (PR_SET_PDEATHSIG)"
        ),
        Origin::NamespaceExit => {
            format!("{by}, pid 1 of the namespace, ended, so the kernel sent {signal} to {to}")
        }
        Origin::Kernel if sent.motive == Some(KernelReason::CgroupKill) => {
            format!("{by} wrote to cgroup.kill, so the kernel sent {signal} to {to}")
        }
        Origin::Kernel if sent.motive == Some(KernelReason::DebuggerExit) => {
            format!("{by}, its debugger, ended, so the kernel sent {signal} to {to}")
        }
        Origin::Kernel | Origin::Unknown => {
            format!("the kernel sent {signal} to {to} during a call by {by}")
        }
        Origin::BackgroundRead | Origin::BackgroundWrite | Origin::BackgroundIoctl => {
            format!(
                "{by} {} while in the background, so the kernel sent {signal} to {to}",
                words::access(sent.origin, sent.request)
            )
        }
    }
}

fn kernel_reason(sent: &Sent) -> &'static str {
    match (sent.signal, sent.motive) {
        (_, Some(KernelReason::CpuLimit)) | (Signal::SIGXCPU | Signal::SIGXFSZ, _) => {
            " for passing a resource limit"
        }
        (_, Some(KernelReason::Resize)) => " when the terminal was resized",
        (Signal::SIGSEGV | Signal::SIGBUS | Signal::SIGILL | Signal::SIGFPE, _) => {
            " for a fault in its code"
        }
        (Signal::SIGPIPE, _) => " for writing to a pipe or socket that nobody reads",
        (Signal::SIGALRM | Signal::SIGVTALRM | Signal::SIGPROF, _) => " when a timer ran out",
        _ => "",
    }
}

/// A signal to the process, with its fate where no later step tells that.
fn receiving(model: &Model, sent: &SharedSent) -> String {
    match explain::fate(model, sent) {
        Fate::Killed | Fate::Stopped | Fate::Handled(_) | Fate::Discarded | Fate::Overtaken => {
            sending(sent)
        }
        _ => format!("{}; {}", sending(sent), words::outcome(model, sent)),
    }
}

fn step(model: &Model, what: &Step) -> String {
    match what {
        Step::Got(sent) => receiving(model, sent),
        Step::Passed(sent) => sending(sent),
        Step::PermissionDenied { signal, by, uid } => format!(
            "{by}, as {}, tried to send it {signal}, and the kernel refused (EPERM)",
            words::user(model, *uid)
        ),
        Step::AddressInUse(error) => words::address_in_use(error),
        Step::HandoverFailed(error) => format!("its tcsetpgrp failed with {error}"),
        Step::Continued(sent) => format!("{}, which continued it", sending(sent)),
        Step::Caught(signal) => format!("it caught {signal}"),
        Step::Took(signal) => format!("it took {signal} with sigwait or a signalfd"),
        Step::Stopped(Some(cause)) => format!("it stopped on {}", cause.signal),
        Step::Stopped(None) => "it was found stopped; the trace does not show the signal".into(),
        Step::Discarded(signal) => {
            format!("the kernel discarded {signal}, as it does for an orphaned group or a pid 1")
        }
        Step::Moved {
            to, by: Some(by), ..
        } => format!("{by} put it in group {to}"),
        Step::Moved { to, by: None, .. } => format!("it was moved to group {to}"),
        Step::Detached { tty: Some(tty), .. } => {
            format!("it called setsid, and so left {tty}, its Ctrl-C and its hangup")
        }
        Step::Detached { tty: None, .. } => "it called setsid".into(),
        Step::Adopted { from, to } => {
            format!(
                "its parent {from} ended, and {} adopted it",
                model
                    .process(*to)
                    .map_or(format!("process {to}"), |heir| heir.who.to_string())
            )
        }
        Step::Refused { write } => {
            format!(
                "its {} the terminal failed with EIO",
                if *write { "write to" } else { "read from" }
            )
        }
    }
}

/// A redacted trace has no arguments, so the name stands in for them.
pub fn command(program: &Program) -> String {
    match &*program.args {
        [] => program.who.comm.to_string(),
        args => command_line(args, program.truncated),
    }
}

pub fn steps(model: &Model, process: &Process) -> Vec<Line> {
    let mut lines: BTreeMap<Stamp, String> = BTreeMap::new();
    if let Some(born) = process.born {
        lines.insert(
            born,
            process.creator.map_or("it was started".into(), |creator| {
                format!("{creator} started it")
            }),
        );
    }
    if let Some(execed) = process.execed {
        let nohup = if process.began_ignoring(Signal::SIGHUP).is_some() {
            ", with SIGHUP ignored"
        } else {
            ""
        };
        lines.insert(
            execed,
            format!("it ran {}{nohup}", command(&process.program)),
        );
    }
    let fatal = explain::exit_cause(model, process);
    let signals = process
        .history
        .excerpt()
        .filter_map(|(_, what)| match what {
            Step::Got(sent) | Step::Continued(sent) => Some(sent),
            _ => None,
        });
    lines.extend(
        signals
            .chain(fatal)
            .flat_map(|sent| sent.chain())
            .map(|sent| (sent.at, sending(sent))),
    );
    lines.extend(
        process
            .history
            .excerpt()
            .map(|(at, what)| (at, step(model, what))),
    );
    lines.extend(
        process
            .end
            .as_ref()
            .map(|end| (end.at, format!("it {}", words::ending(process)))),
    );
    let mut steps: Vec<_> = lines
        .into_iter()
        .map(|(at, text)| Line {
            time: at.time,
            text,
        })
        .collect();
    steps.dedup_by(|next, last| next.text == last.text);
    steps
}

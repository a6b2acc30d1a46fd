//! Why a process died, and the cure, in words.

use super::{ending, outcome, route};
use crate::{
    event::{MemoryShortage, Signal, Who},
    explain::{self, deaths::Death, signals::Fate, units::UnitStop},
    model::{Model, Process, SharedSent},
};

/// "died of SIGTERM from sh (7)", or "exited with status 1 after SIGINT from Ctrl-C".
fn ending_with_source(model: &Model, process: &Process) -> String {
    let Some(cause) = explain::exit_cause(model, process) else {
        return ending(process);
    };
    let route = route(cause.before_reraise());
    let cause = format!("{} {}", cause.signal, route.trim_end_matches(','));
    match process.end.as_ref().and_then(|end| end.signal) {
        Some(_) => format!("died of {cause}"),
        None => format!("{} after {cause}", ending(process)),
    }
}

fn other(model: &Model, who: Who) -> String {
    model
        .find(who)
        .map_or("ended".into(), |process| ending_with_source(model, process))
}

fn crash(signal: Signal) -> &'static str {
    match signal {
        Signal::SIGSEGV => "it touched memory that it may not",
        Signal::SIGBUS => {
            "it touched memory that has nothing behind it, as past the end of a mapped file"
        }
        Signal::SIGILL => "it ran an instruction that this processor refuses",
        Signal::SIGFPE => "an integer division failed",
        Signal::SIGTRAP => "it hit a breakpoint or a trap",
        Signal::SIGSYS => "it made a system call that a seccomp filter forbids",
        _ => "it aborted, as after a failed assertion",
    }
}

fn shortage(shortage: &MemoryShortage) -> String {
    match (&shortage.limited, &shortage.cgroup) {
        (Some(limited), _) => format!(
            " Its cgroup {limited} has run into its limit of {} MiB.",
            shortage.limit >> 20
        ),
        (None, Some(cgroup)) => format!(
            " It was in the cgroup {cgroup}, for which no limit is known to have been reached."
        ),
        (None, None) => " Its cgroup could not be read.".into(),
    }
}

pub fn unit_stop(stop: &UnitStop<'_>) -> String {
    let unit = stop.cgroup.unit().unwrap_or_default();
    let occasion = if stop.cgroup.is_session() {
        format!("cleans up after a logout, by stopping {unit}")
    } else {
        format!("stops {unit}")
    };
    format!(
        "systemd sent {} to {}, as it does when it {occasion}.",
        stop.sent.signal,
        stop.sent.target()
    )
}

/// The account of a death, in whole sentences.
pub fn death(model: &Model, process: &Process, death: &Death) -> String {
    let account = account(model, process, death);
    match explain::stop_behind(model, process) {
        Some(stop) => format!("{account} {}", unit_stop(&stop)),
        None => account,
    }
}

fn account(model: &Model, process: &Process, death: &Death) -> String {
    let who = process.who;
    let Some(end) = &process.end else {
        return format!("{who} ended.");
    };
    let died = format!("{who} {}", ending(process));
    match death {
        Death::NamespaceExit { init } => format!(
            "{died} because {init}, pid 1 of its namespace, {}. The kernel then kills every \
             other process there.",
            other(model, *init)
        ),
        Death::ParentThreadExit { parent } => format!(
            "{died} because the thread of {parent} that had started it ended, although the \
             parent lives on. It had asked for a signal at its parent's death \
             (PR_SET_PDEATHSIG), and for that the kernel counts the thread."
        ),
        Death::ParentExit { parent } => format!(
            "{died} because its parent {parent} {}, and it had asked for a signal then \
             (PR_SET_PDEATHSIG).",
            other(model, *parent)
        ),
        Death::AfterGrace { first } => format!(
            "{who} {}, {} after a {} from the same sender had failed to end it: {}.",
            ending_with_source(model, process),
            end.at.time - first.at.time,
            first.signal,
            first_signal_outcome(model, first)
        ),
        Death::BrokenPipe {
            reader: Some(reader),
        } if model.alive(*reader).is_some() => {
            format!("{died}: it wrote to a pipe that its reader, {reader}, had closed.")
        }
        Death::BrokenPipe {
            reader: Some(reader),
        } => format!(
            "{died}: it wrote to a pipe whose reader, {reader}, {}.",
            other(model, *reader)
        ),
        Death::BrokenPipe { reader: None } => format!(
            "{died}: it wrote to a pipe or socket whose other end was closed. The trace does \
             not show by whom."
        ),
        Death::WindowResize { resize } => format!(
            "{died} {} after it caught SIGWINCH from a resize of its terminal. Some servers \
             take that signal for an order to stop.",
            end.at.time - resize.at.time
        ),
        Death::Crash => {
            let core = if end.core {
                "A core was dumped"
            } else {
                "No core was dumped"
            };
            format!(
                "{who} crashed with {}: {}. {core}.",
                end.signal.unwrap_or(Signal::SIGABRT),
                crash(end.signal.unwrap_or(Signal::SIGABRT))
            )
        }
        Death::ResourceLimit if end.signal == Some(Signal::SIGXFSZ) => {
            format!("{died}: it wrote past its limit on the size of a file (RLIMIT_FSIZE).")
        }
        Death::ResourceLimit => {
            format!("{died}: it had used up its limit of processor time (RLIMIT_CPU).")
        }
        Death::OutOfMemory(found) => format!(
            "{died}: the out-of-memory killer chose it.{}",
            shortage(found)
        ),
        Death::CgroupKill { writer } => format!(
            "{died}: {} killed its whole cgroup by writing to cgroup.kill.",
            writer.map_or("a process".into(), |writer| writer.to_string())
        ),
        Death::DebuggerExit {
            debugger: Some(debugger),
        } => format!(
            "{died} because its debugger, {debugger}, {} without detaching (PTRACE_O_EXITKILL).",
            other(model, *debugger)
        ),
        Death::DebuggerExit { debugger: None } => {
            format!("{died} because its debugger ended without detaching (PTRACE_O_EXITKILL).")
        }
        Death::RepeatedStatus { of } => format!(
            "{died}, which repeats the status of {of}. {}",
            original(model, *of)
        ),
        Death::Signalled if explain::exit_cause(model, process).is_none() => {
            format!("{died}. The trace does not show who sent that signal.")
        }
        Death::Signalled => format!("{who} {}.", ending_with_source(model, process)),
    }
}

fn original(model: &Model, who: Who) -> String {
    let found = model
        .find(who)
        .and_then(|process| Some((process, explain::death(model, process)?.what)));
    match found {
        None | Some((_, Death::RepeatedStatus { .. })) => format!("{who} died of a signal."),
        Some((process, found)) => death(model, process, &found),
    }
}

/// What had come of the first signal when SIGKILL arrived.
fn first_signal_outcome(model: &Model, first: &SharedSent) -> String {
    match explain::fate(model, first) {
        Fate::Handled(_) => "it had handled that, and was still running".into(),
        Fate::Overtaken if first.process.stopped => {
            "it was stopped, and could not act on it".into()
        }
        Fate::Overtaken => "its handler had not yet run".into(),
        _ => outcome(model, first),
    }
}

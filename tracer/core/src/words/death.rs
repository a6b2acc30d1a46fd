//! Why a process died, in words.

use super::{ending, outcome, route};
use crate::{
    event::{MemoryShortage, Observable, Signal, Who},
    explain::{self, deaths::Death, signals::Fate, units::UnitStop},
    model::{End, Model, Process, SharedSent},
};

/// A chain of deaths is followed this far towards its first cause.
const LONGEST_CHAIN: usize = 6;

/// "died of SIGTERM from sh (7)", or "exited with status 1 after SIGINT from Ctrl-C".
pub fn ending_with_source(model: &Model, process: &Process) -> String {
    let Some(cause) = explain::exit_cause(model, process) else {
        return ending(process);
    };
    let signal = format!("{} {}", cause.signal, route(cause.before_reraise()));
    match process.end.as_ref().and_then(|end| end.signal) {
        Some(_) => format!("died of {signal}"),
        None => format!("{} after {signal}", ending(process)),
    }
}

fn fault(signal: Signal) -> &'static str {
    match signal {
        Signal::SIGSEGV => "It used an invalid memory address.",
        Signal::SIGBUS => {
            "It used memory that has no storage behind it, such as past the end of a mapped file."
        }
        Signal::SIGILL => "It ran an instruction that this processor does not accept.",
        Signal::SIGFPE => "An arithmetic instruction failed, probably an integer division.",
        Signal::SIGTRAP => "It hit a breakpoint or a trap.",
        Signal::SIGSYS => "It made a system call that is forbidden, probably by a seccomp filter.",
        _ => "The kernel sent that signal.",
    }
}

fn crash(who: Who, end: &End, was_raised: bool) -> String {
    let core = if end.core {
        "A core was dumped."
    } else {
        "No core was dumped."
    };
    match end.signal {
        Some(signal) if !was_raised => {
            format!("{who} crashed with {signal}. {} {core}", fault(signal))
        }
        Some(Signal::SIGABRT) | None => {
            format!("{who} aborted: it sent itself SIGABRT. A failed assertion does that. {core}")
        }
        Some(signal) => format!(
            "{who} died of {signal}, which it sent itself. A handler for crashes may do that \
             after a fault. {core}"
        ),
    }
}

fn shortage(shortage: &MemoryShortage) -> String {
    match (&shortage.limited, &shortage.cgroup) {
        (Some(limited), _) => format!(
            "Its cgroup {limited} has reached its limit of {} MiB.",
            shortage.limit >> 20
        ),
        (None, Some(cgroup)) => format!(
            "It was in the cgroup {cgroup}. The trace does not show whether a cgroup or the \
             machine ran out."
        ),
        (None, None) => "Its cgroup could not be read.".into(),
    }
}

pub fn unit_stop(stop: &UnitStop<'_>) -> String {
    let unit = stop.cgroup.unit().unwrap_or_default();
    let occasion = if stop.cgroup.is_session() {
        format!("stops {unit} after a logout")
    } else {
        format!("stops {unit}")
    };
    format!(
        "systemd sent {} to {}, as it does when it {occasion}.",
        stop.sent.signal,
        stop.sent.target()
    )
}

/// The account of a death in whole sentences, back to its first cause.
pub fn death(model: &Model, process: &Process, death: &Death) -> String {
    death_chain(model, process, death).join(" ")
}

/// The same, with one entry for each process.
pub fn death_chain(model: &Model, process: &Process, death: &Death) -> Vec<String> {
    let mut sentences = vec![account(model, process, death)];
    let mut first = process;
    let mut next = death.follows();
    for _ in 0..LONGEST_CHAIN {
        let Some(earlier) = next
            .and_then(|who| model.find(who))
            .filter(|one| one.end.is_some())
        else {
            break;
        };
        let found = explain::death(model, earlier).map(|found| found.what);
        sentences.push(match &found {
            Some(death) => account(model, earlier, death),
            None => format!("{} {}.", earlier.who, ending(earlier)),
        });
        first = earlier;
        next = found.and_then(|death| death.follows());
    }
    sentences.extend(explain::stop_behind(model, first).map(|stop| unit_stop(&stop)));
    sentences
}

fn account(model: &Model, process: &Process, death: &Death) -> String {
    let who = process.who;
    let Some(end) = &process.end else {
        return format!("{who} ended.");
    };
    let died = format!("{who} {}", ending(process));
    // The kernel does not say why a process chose to exit.
    let because = if end.signal.is_some() {
        " because"
    } else {
        ", probably because"
    };
    match death {
        Death::NamespaceExit { init } => format!(
            "{died} because pid 1 of its namespace, {init}, ended. The kernel then kills every \
             other process there."
        ),
        Death::ParentThreadExit { parent } => format!(
            "{died}{because} the thread of {parent} that had started it ended. It had asked for \
             a signal at its parent's death (PR_SET_PDEATHSIG). The kernel sends that when the \
             thread ends, although the parent is still running."
        ),
        Death::ParentExit { parent } => format!(
            "{died}{because} its parent {parent} ended. It had asked for a signal at its \
             parent's death (PR_SET_PDEATHSIG)."
        ),
        Death::AfterGrace { first } => format!(
            "{who} {}. The same sender had sent {} {} earlier. {}.",
            ending_with_source(model, process),
            first.signal,
            end.at.time - first.at.time,
            first_signal_outcome(model, first)
        ),
        Death::BrokenPipe {
            reader: Some(reader),
        } if model.alive(*reader).is_some() => {
            format!("{died}. It wrote to a pipe that its reader, {reader}, had closed.")
        }
        Death::BrokenPipe {
            reader: Some(reader),
        } => {
            format!("{died}. It wrote to a pipe whose reader, {reader}, was gone.")
        }
        Death::BrokenPipe { reader: None } => format!(
            "{died}. It wrote to a pipe or socket whose other end was closed. The trace does not \
             show by whom."
        ),
        Death::WindowResize { resize } => format!(
            "{died}, {} after it caught SIGWINCH from a resize of its terminal. It probably took \
             that signal as an order to stop, as some servers do.",
            end.at.time - resize.at.time
        ),
        Death::Crash { was_raised } => crash(who, end, *was_raised),
        Death::FullFileSystem(mount) => format!(
            "{who} crashed with SIGBUS. The file system at {mount} is full, so it probably wrote to \
             a mapped file that had no room there."
        ),
        Death::ThreadSignal => format!(
            "{who} {}. The signal was aimed at one thread, but its default action ends the whole \
             process.",
            ending_with_source(model, process)
        ),
        Death::SharedForeground { parent } => format!(
            "{who} {}. It shared the foreground group with its parent {parent}, which got the \
             signal too and was not ended by it.",
            ending_with_source(model, process)
        ),
        Death::ClosedOutput { descriptor } => format!(
            "{died}, probably because a write to its {} had failed (EPIPE). The other end of that \
             was closed.",
            super::waits::descriptor(*descriptor)
        ),
        Death::AddressInUse(error) => {
            format!("{died}, probably because {}.", super::address_in_use(error))
        }
        Death::ResourceLimit if end.signal == Some(Signal::SIGXFSZ) => {
            format!("{died}. It wrote past its limit on the size of a file (RLIMIT_FSIZE).")
        }
        Death::ResourceLimit => {
            format!("{died}. It had used up its limit of processor time (RLIMIT_CPU).")
        }
        Death::OutOfMemory(found) if !model.can_observe(Observable::Signals) => {
            let victim = if end.signal.is_some() {
                "this one"
            } else {
                "one of its children"
            };
            format!(
                "{died}. The out-of-memory killer ended a process in its cgroup at that time, \
                 probably {victim}. {}",
                shortage(found)
            )
        }
        Death::OutOfMemory(found) => {
            format!(
                "{died}. The out-of-memory killer chose it. {}",
                shortage(found)
            )
        }
        Death::CgroupKill { writer } => format!(
            "{died}. {} killed its whole cgroup by writing to cgroup.kill.",
            writer.map_or("A process".into(), |writer| writer.to_string())
        ),
        Death::DebuggerExit {
            debugger: Some(debugger),
        } => format!(
            "{died} because its debugger, {debugger}, ended without detaching (PTRACE_O_EXITKILL)."
        ),
        Death::DebuggerExit { debugger: None } => {
            format!("{died} because its debugger ended without detaching (PTRACE_O_EXITKILL).")
        }
        Death::RepeatedStatus { of } => {
            format!("{died}. That probably repeats the status of {of}.")
        }
        Death::Signalled => match explain::exit_cause(model, process) {
            None if !model.can_observe(Observable::Signals) => {
                format!("{died}. Without probes, the sender of that signal cannot be seen.")
            }
            None => format!("{died}. The trace does not show who sent that signal."),
            Some(_) if end.signal.is_some() => {
                format!("{who} {}.", ending_with_source(model, process))
            }
            Some(cause) => format!(
                "{who} {}. It had got the signal {} earlier, so that is probably why.",
                ending_with_source(model, process),
                end.at.time - cause.at.time
            ),
        },
    }
}

/// What had come of the first signal when SIGKILL arrived.
fn first_signal_outcome(model: &Model, first: &SharedSent) -> String {
    match explain::fate(model, first) {
        Fate::Handled(_) => format!(
            "{} caught that signal, and kept running",
            first.process.comm
        ),
        Fate::Overtaken if first.process.stopped => {
            "It was stopped, and could not act on that".into()
        }
        Fate::Overtaken => "Its handler was not seen to run".into(),
        _ => outcome(model, first),
    }
}

//! Phrases that several findings, and `why`, share.

pub mod account;
mod cure;
mod death;
mod fate;
pub mod origin;
pub mod terminal;
pub mod waits;

use std::{collections::BTreeSet, fmt::Display};

use rustc_hash::FxHashSet;

use crate::{
    event::{
        BindError, KernelReason, Origin, Pgid, Pid, Request, Signal, Time, Who,
        inspection::{Inspection, Possession},
    },
    model::{Act, GroupCreation, Model, OrphanedBy, Process, Sent},
};

pub use self::{
    cure::{cure, holdup, kill_line, lasting_cure, release, restore_modes},
    death::{death, death_chain, ending_with_source, unit_stop},
    fate::{fate, fates, inheritance, outcome, reset, route},
    origin::program,
};

const MOST_NAMED: usize = 6;

/// "a", "a and b", "a, b and c", or the first few "and 9 more".
pub fn list<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    let mut items = items.into_iter();
    let mut names: Vec<_> = items
        .by_ref()
        .take(MOST_NAMED)
        .map(|item| item.to_string())
        .collect();
    names.extend(
        Some(items.count())
            .filter(|more| *more > 0)
            .map(|more| format!("{more} more")),
    );
    match names.split_last() {
        None => "nobody".into(),
        Some((only, [])) => only.clone(),
        Some((last, others)) => format!("{} and {last}", others.join(", ")),
    }
}

/// As `list`, but a list that is cut names one process of each program first. A hundred of one
/// kind then cannot hide the one that differs.
pub fn processes(all: &[Who]) -> String {
    if all.len() <= MOST_NAMED {
        return list(all);
    }
    let mut names = FxHashSet::default();
    let (first, repeats): (Vec<_>, Vec<_>) = all.iter().partition(|who| names.insert(who.comm));
    list::<&Who>(first.into_iter().chain(repeats))
}

/// Whole clauses, which "and" would run together.
pub fn clauses(items: impl IntoIterator<Item = String>) -> String {
    let mut items = items.into_iter();
    let named = items
        .by_ref()
        .take(MOST_NAMED)
        .collect::<Vec<_>>()
        .join("; ");
    match items.count() {
        0 => named,
        more => format!("{named}; and {more} more"),
    }
}

pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub fn whos<'a>(processes: impl IntoIterator<Item = &'a Process>) -> Vec<Who> {
    processes.into_iter().map(|process| process.who).collect()
}

/// Who did something, by the name that it had then: "setsid (12), which later became cat,".
pub fn actor(model: &Model, then: Who) -> String {
    let now = model.renamed(then);
    if now.comm == then.comm {
        then.to_string()
    } else {
        format!("{then}, which later became {},", now.comm)
    }
}

/// "make (12)", or "process 12" if it is not known.
pub fn named(model: &Model, pid: Pid) -> String {
    model
        .process(pid)
        .map_or(format!("process {pid}"), |process| process.who.to_string())
}

/// "group 12 (make)".
pub fn group(model: &Model, pgid: Pgid) -> String {
    let leader = model
        .latest(pgid.leader())
        .filter(|leader| leader.led_group);
    match leader.or_else(|| model.members(pgid).first().copied()) {
        Some(member) => format!("group {pgid} ({})", member.who.comm),
        None => format!("group {pgid}"),
    }
}

pub fn group_creation(group_creation: GroupCreation, now: Time) -> String {
    let Act { by, at } = group_creation.act;
    let never = if group_creation.had_terminal {
        ""
    } else {
        " and never gave it the terminal"
    };
    format!("{by} made that group {} earlier{never}.", now - at.time)
}

/// "parent (12) exited".
pub fn cut(cut: OrphanedBy) -> String {
    match cut {
        OrphanedBy::Exit(act) => format!("{} exited", act.by),
        OrphanedBy::Setsid(act) => format!("{} left the session with setsid", act.by),
        OrphanedBy::Setpgid(act) => format!("{} moved a process with setpgid", act.by),
        OrphanedBy::Unseen(_) => {
            "something that the trace did not see changed its members' parents or groups".into()
        }
    }
}

pub fn key(signal: Signal) -> &'static str {
    match signal {
        Signal::SIGINT => "Ctrl-C",
        Signal::SIGQUIT => "Ctrl-\\",
        _ => "Ctrl-Z",
    }
}

/// What a process did to its terminal, in the past tense.
pub fn access(origin: Origin, request: Option<Request>) -> String {
    match (origin, request) {
        (Origin::BackgroundRead, _) => "read from the terminal".into(),
        (Origin::Process, _) => "asked for the terminal by signalling its own group".into(),
        (_, Some(request)) if request.sets_modes() => {
            "tried to change the terminal's modes (tcsetattr)".into()
        }
        (_, Some(Request::TIOCSPGRP)) => {
            "tried to set the terminal's foreground group (tcsetpgrp)".into()
        }
        (_, Some(request)) => format!("called the terminal ioctl {request}"),
        (_, None) => "wrote to the terminal".into(),
    }
}

/// Where a signal came from, to follow its name: "from Ctrl-C".
pub fn source(sent: &Sent) -> String {
    match (sent.origin, sent.sent_by()) {
        (Origin::Keyboard, None) => format!("from {}", key(sent.signal)),
        (Origin::Process, _) if sent.is_self_sent() => "that it sent itself".into(),
        (origin, Some(sender)) if origin.is_background() && sender == sent.target() => {
            "for touching the terminal from the background".into()
        }
        (origin, Some(sender)) if origin.is_background() => {
            format!("after {sender} touched the terminal from the background")
        }
        (origin, _) if origin.is_hangup() => "from the terminal's hangup".into(),
        (Origin::Process | Origin::Keyboard, Some(sender)) => {
            format!("from {}", origin::sender(sent, sender))
        }
        (Origin::Kernel, _) if sent.motive == Some(KernelReason::Resize) => {
            "from a resize of the terminal".into()
        }
        (Origin::ParentDeath, Some(parent)) => {
            format!("from the kernel, at the end of its parent {parent}")
        }
        (Origin::Unknown, _) => "from an unknown source".into(),
        _ => "from the kernel".into(),
    }
}

pub fn ending(process: &Process) -> String {
    match process.end.as_ref().map(|end| (end.signal, end.code)) {
        Some((Some(signal), _)) => format!("died of {signal}"),
        Some((_, Some(code))) => format!("exited with status {code}"),
        _ => "ended".into(),
    }
}

/// "it could not bind port 80, which nginx (7) had".
pub fn address_in_use(error: &BindError) -> String {
    let address = match (error.port, &error.path) {
        (Some(port), _) => format!("port {port}"),
        (_, Some(path)) => path.to_string(),
        _ => "an address".into(),
    };
    let holder = match &error.holders[..] {
        [] if error.time_wait => "a closed connection still had (TIME_WAIT)".into(),
        [] => "was in use".into(),
        holders => format!("{} had", processes(holders)),
    };
    format!("it could not bind {address}, which {holder}")
}

/// The ports and the locks that these processes had at an inspection, as a sentence.
pub fn possessions(inspection: &Inspection, owners: &[Who]) -> Option<String> {
    let describe = |possession| match possession {
        Possession::Listener(socket) => waits::listening_on(socket),
        Possession::Lock(path) => format!("a lock on {path}"),
    };
    let held = owners
        .iter()
        .flat_map(|who| inspection.possessions(who.pid));
    let things: BTreeSet<_> = held.map(describe).collect();
    let subject = if owners.len() == 1 {
        "It still has"
    } else {
        "They still have"
    };
    (!things.is_empty()).then(|| format!("{subject} {}.", list(things)))
}

/// By the name that the trace has for it, so that a replay does not depend on who reads it.
pub fn user(model: &Model, uid: u32) -> String {
    match model.owners.user(uid) {
        Some(name) => name.to_string(),
        None if uid == 0 => "root".into(),
        None => format!("user {uid}"),
    }
}

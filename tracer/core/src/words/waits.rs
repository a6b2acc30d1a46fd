//! A chain of waits, and its cure, in words.

use super::list;
use crate::{
    event::{
        Device, Who,
        inspection::{Channel, Endpoint, Inspection, Wait},
    },
    model::{
        Model, Process, State,
        waits::{Chain, Holder, Link, Obstacle},
    },
};

/// A pty's master takes about this much before its writers have to wait.
const FULL_MASTER: u32 = 4000;

pub fn descriptor(number: u32) -> String {
    match number {
        0 => "stdin".into(),
        1 => "stdout".into(),
        2 => "stderr".into(),
        _ => format!("descriptor {number}"),
    }
}

pub fn medium(end: &Endpoint) -> &'static str {
    if matches!(end.channel, Channel::Pipe(_)) {
        "pipe"
    } else {
        "socket pair"
    }
}

/// The cure for a process that was left with the other end.
pub fn release(holder: Who, descriptor: u32) -> String {
    let redirection = if descriptor <= 2 {
        "redirect the output of".to_owned()
    } else {
        format!("close descriptor {descriptor} in")
    };
    let example = if descriptor <= 2 {
        ">/dev/null 2>&1".into()
    } else {
        format!("{descriptor}>&-, or O_CLOEXEC")
    };
    format!(
        "{redirection} {} where it is started ({example}); or end it now with `kill {}`.",
        holder.comm, holder.pid
    )
}

fn holder(waiter: Who, holder: &Holder) -> String {
    let name = if holder.who == waiter {
        "the process itself".into()
    } else {
        holder.who.to_string()
    };
    let left = if holder.left_over {
        ", left by a process that has ended,"
    } else {
        ""
    };
    format!("{name}{left} as its {}", descriptor(holder.descriptor))
}

fn stream(
    inspection: &Inspection,
    waiter: Who,
    wait: &Wait,
    end: &Endpoint,
    holders: &[Holder],
) -> String {
    let medium = medium(end);
    let place = format!("{} on its {}", wait.call, descriptor(end.descriptor));
    let waiting = if end.write {
        format!("waits for room in a full {medium} ({place})")
    } else {
        format!("waits for data or the end of a {medium} ({place})")
    };
    match holders {
        [] if inspection.partial => {
            format!("{waiting}, whose other end is in a process that could not be read")
        }
        [] => format!("{waiting}, whose other end no process in sight holds"),
        _ => format!(
            "{waiting}, whose other end is held open by {}",
            list(holders.iter().map(|one| holder(waiter, one)))
        ),
    }
}

/// Why a terminal takes no output.
pub struct Jam {
    pub cause: String,
    pub cure: String,
}

pub fn jam(inspection: &Inspection, device: Device) -> Option<Jam> {
    let state = inspection.terminal(device);
    if state.is_some_and(|state| !state.jammed) {
        return None;
    }
    let masters = inspection.masters(device);
    let is_reading = |end: &Endpoint| {
        end.read && matches!(end.channel, Channel::Master(own) if own.may_be(device))
    };
    let is_served = masters
        .iter()
        .any(|(holder, _)| holder.awaited().any(is_reading));
    let holder = masters
        .first()
        .map_or("the program that has its master".into(), |(holder, _)| {
            holder.process.to_string()
        });
    let thaw = format!("press Ctrl-Q on {}.", device.tty);
    let (cause, cure) = match state.and_then(|state| state.unread) {
        Some(FULL_MASTER..) => (
            format!("{holder} is not reading it"),
            format!("have {holder} read the terminal's output."),
        ),
        Some(_) => ("Ctrl-S has frozen it".into(), thaw),
        None if is_served => ("Ctrl-S has frozen it".into(), thaw),
        None => (
            format!("either Ctrl-S has frozen it, or {holder} is not reading it"),
            format!("{thaw} If that does not help, look at {holder}."),
        ),
    };
    Some(Jam { cause, cure })
}

pub fn masters(inspection: &Inspection, device: Device) -> Option<String> {
    let holders: Vec<_> = inspection
        .masters(device)
        .iter()
        .map(|(holder, _)| holder.process)
        .collect();
    (!holders.is_empty())
        .then(|| format!("The master of {} is held by {}.", device.tty, list(holders)))
}

fn terminal_call(wait: &Wait) -> &'static str {
    match wait.ends.first() {
        _ if wait.is_in("ioctl") => "a change of the terminal's settings",
        Some(end) if end.write => "a write to the terminal",
        _ => "a read from the terminal",
    }
}

fn obstacle(
    model: &Model,
    inspection: &Inspection,
    link: &Link<'_>,
    obstacle: &Obstacle<'_>,
) -> String {
    let inspected = link.inspected;
    match obstacle {
        Obstacle::Zombie => "has ended".into(),
        Obstacle::Frozen(cgroup) => format!("is frozen, with its cgroup {cgroup}"),
        Obstacle::Debugger(pid) => format!(
            "is held stopped by its debugger, {}",
            super::named(model, *pid)
        ),
        Obstacle::Stopped(Some(wait)) => format!("is stopped in {}", terminal_call(wait)),
        Obstacle::Stopped(None) => match &inspected.waits[..] {
            [wait] if !inspected.denied => format!("is stopped in {}", wait.call),
            _ => "is stopped".into(),
        },
        Obstacle::Children { wait, children } if wait.is_in("rt_sigsuspend") => format!(
            "waits for a signal, such as that of the end of {}",
            list(children)
        ),
        Obstacle::Children { children, .. } if children.len() == 1 => {
            format!("waits for its child {}", children[0])
        }
        Obstacle::Children { children, .. } => {
            format!("waits for one of its children, {}", list(children))
        }
        Obstacle::Stream { wait, end, holders } => {
            stream(inspection, inspected.process, wait, end, holders)
        }
        Obstacle::TerminalInput { device } => {
            format!("waits for input from the terminal {}", device.tty)
        }
        Obstacle::TerminalOutput { device } => match jam(inspection, *device) {
            Some(jam) => format!(
                "waits to write to the terminal {}: {}",
                device.tty, jam.cause
            ),
            None => format!("waits for the terminal {}", device.tty),
        },
        Obstacle::Call(wait) if inspected.uninterruptible => format!(
            "is in {}, in a sleep that signals may not interrupt",
            wait.call
        ),
        Obstacle::Call(wait) => format!("is asleep in {}", wait.call),
        Obstacle::Busy => "is running".into(),
        Obstacle::Unknown => "is asleep, in a call that the kernel does not show".into(),
    }
}

/// A sentence for each link, and one for a deadlock.
pub fn chain(model: &Model, chain: &Chain<'_>) -> Vec<String> {
    let mut sentences = Vec::new();
    for link in &chain.links {
        let obstacles = link
            .obstacles
            .iter()
            .map(|one| obstacle(model, chain.inspection, link, one));
        let is_partly_told = link
            .inspected
            .waits
            .iter()
            .any(|wait| wait.open_ended && !wait.ends.is_empty());
        let more = if is_partly_told {
            "; something else could also wake it"
        } else {
            ""
        };
        sentences.push(format!(
            "{} {}{more}.",
            link.inspected.process,
            super::clauses(obstacles).replace("; waits", "; it also waits")
        ));
    }
    let caveat = if chain.inspection.partial {
        ", unless a process that could not be read holds an end too"
    } else {
        ""
    };
    match &chain.deadlock[..] {
        [] => {}
        [alone] => sentences.push(format!(
            "That is a deadlock: only {alone} itself could end its wait{caveat}."
        )),
        all => sentences.push(format!(
            "That is a deadlock: {} wait only for each other{caveat}.",
            list(all)
        )),
    }
    if chain.is_cut_short {
        sentences.push("More processes are involved than are shown.".into());
    }
    sentences
}

/// How to continue a stopped process.
pub fn way_to_continue(model: &Model, process: &Process, needs_terminal: bool) -> String {
    if needs_terminal && !model.in_foreground(process) {
        return "type `fg` in its shell. Continued in the background, it would only stop again."
            .into();
    }
    let members = model.live_members(process.pgid);
    if members
        .iter()
        .filter(|member| member.state == State::Stopped)
        .count()
        > 1
    {
        return format!(
            "continue its whole job with `fg` in its shell, or with `kill -CONT -- -{}`.",
            process.pgid
        );
    }
    format!(
        "continue it with `fg` in its shell, or with `kill -CONT {}`.",
        process.who.pid
    )
}

fn stream_cure(
    chain: &Chain<'_>,
    waiter: Who,
    end: &Endpoint,
    holders: &[Holder],
) -> Option<String> {
    let medium = medium(end);
    let other = holders.iter().find(|holder| holder.who != waiter);
    if chain.deadlock.contains(&waiter) {
        return Some(match other {
            Some(reader) if end.write => format!(
                "have {} read the {medium} before it waits (in Python, communicate() in place \
                 of wait()).",
                reader.who.comm
            ),
            Some(writer) => format!(
                "have {} close its end of the {medium} before it waits.",
                writer.who.comm
            ),
            None => format!(
                "have {} close the end of the {medium} that it does not use.",
                waiter.comm
            ),
        });
    }
    if !holders.iter().all(|holder| holder.left_over) {
        return None;
    }
    other.map(|holder| release(holder.who, holder.descriptor))
}

/// The cure for the nearest link that looks wrong. `None` if all of it may be ordinary.
pub fn chain_cure(model: &Model, chain: &Chain<'_>) -> Option<String> {
    chain
        .links
        .iter()
        .find_map(|link| link_cure(model, chain, link))
}

pub fn link_cure(model: &Model, chain: &Chain<'_>, link: &Link<'_>) -> Option<String> {
    let who = link.inspected.process;
    link.obstacles.iter().find_map(|obstacle| match obstacle {
        Obstacle::Frozen(cgroup) => Some(format!(
            "thaw it: `docker unpause`, `systemctl thaw`, or write 0 to cgroup.freeze of {cgroup}."
        )),
        Obstacle::Debugger(pid) => Some(format!(
            "have {} continue {} or detach from it.",
            super::named(model, *pid),
            who.comm
        )),
        Obstacle::Stopped(call) => Some(way_to_continue(model, model.find(who)?, call.is_some())),
        Obstacle::Stream { end, holders, .. } => stream_cure(chain, who, end, holders),
        Obstacle::TerminalOutput { device } => Some(jam(chain.inspection, *device)?.cure),
        _ => None,
    })
}

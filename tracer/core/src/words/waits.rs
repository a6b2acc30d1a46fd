//! A chain of waits, and its cure, in words.

use super::list;
use crate::{
    event::{
        Device, Who,
        inspection::{Channel, Endpoint, Inspection, Wait},
    },
    explain::{
        self,
        terminal::{Fault, Jam, JamCause},
        waits::{Chain, Holder, Link, Obstacle},
    },
    model::Model,
};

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

pub fn master_holder(jam: Jam) -> String {
    jam.holder
        .map_or("the program that has its master".into(), |holder| {
            holder.to_string()
        })
}

pub fn jam_cause(jam: Jam) -> String {
    let holder = master_holder(jam);
    match jam.cause {
        JamCause::MasterUnread => format!("{holder} is not reading it"),
        JamCause::FlowControl => "Ctrl-S has frozen it".into(),
        JamCause::Unknown => format!("either Ctrl-S has frozen it, or {holder} is not reading it"),
    }
}

pub fn fault(model: &Model, fault: Fault) -> String {
    match fault {
        Fault::Jammed(jam) => format!("{} takes no output: {}.", jam.tty, jam_cause(jam)),
        Fault::EmptyForeground(tty, pgid) => format!(
            "The foreground of {tty} is group {pgid}, which has no live process, so keys reach \
             nobody."
        ),
        Fault::StoppedForeground(tty, pgid) => format!(
            "The foreground of {tty} is {}, which is stopped, and no shell has taken the terminal \
             back.",
            super::group(model, pgid)
        ),
    }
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
        Obstacle::TerminalOutput { device } => match explain::terminal::jam(inspection, *device) {
            Some(jam) => format!(
                "waits to write to the terminal {}: {}",
                device.tty,
                jam_cause(jam)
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
        let obstacles = link.obstacles.iter().enumerate().map(|(index, one)| {
            let is_wait = matches!(
                one,
                Obstacle::Children { .. }
                    | Obstacle::Stream { .. }
                    | Obstacle::TerminalInput { .. }
                    | Obstacle::TerminalOutput { .. }
            );
            let also = if index > 0 && is_wait { "it also " } else { "" };
            format!("{also}{}", obstacle(model, chain.inspection, link, one))
        });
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
            super::clauses(obstacles)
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

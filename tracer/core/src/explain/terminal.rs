//! What is wrong with a terminal itself.

use super::{Certainty, Conclusion, Cure};
use crate::{
    event::{
        Device, Pgid, Tty, Who,
        inspection::{Channel, Endpoint, Inspection},
    },
    model::{Model, Process, Session, State},
};

/// A pty's master takes about this much before its writers have to wait.
const FULL_MASTER: u32 = 4000;

/// A terminal takes no output.
#[derive(Clone, Copy)]
pub struct Jam {
    pub tty: Tty,
    /// Who has its master.
    pub holder: Option<Who>,
    pub cause: JamCause,
}

#[derive(Clone, Copy, PartialEq)]
pub enum JamCause {
    /// Ctrl-S has stopped the output.
    FlowControl,
    MasterUnread,
    /// It is one of those two.
    Unknown,
}

#[derive(Clone, Copy)]
pub enum Fault {
    Jammed(Jam),
    EmptyForeground(Tty, Pgid),
    StoppedForeground(Tty, Pgid),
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
    let cause = match state.and_then(|state| state.unread) {
        Some(FULL_MASTER..) => JamCause::MasterUnread,
        None if !is_served => JamCause::Unknown,
        _ => JamCause::FlowControl,
    };
    Some(Jam {
        tty: device.tty,
        holder: masters.first().map(|(holder, _)| holder.process),
        cause,
    })
}

pub fn fault(
    model: &Model,
    session: &Session,
    inspection: &Inspection,
) -> Option<Conclusion<Fault>> {
    let device = session.terminal()?;
    let seen = |what, cure| Conclusion {
        what,
        certainty: Certainty::Seen,
        cure: Some(cure),
    };
    if inspection.terminal(device).is_some()
        && let Some(jam) = jam(inspection, device)
    {
        return Some(seen(Fault::Jammed(jam), Cure::Unjam(jam)));
    }
    let pgid = session.foreground?;
    let members = model.live_members(pgid);
    let leader = model.process(session.sid.leader())?;
    // A shell that is running may be just about to take the terminal back.
    if inspection.inspected(leader.who.pid)?.busy {
        return None;
    }
    if members.is_empty() {
        return Some(seen(
            Fault::EmptyForeground(device.tty, pgid),
            Cure::TakeTerminalBack(leader.who),
        ));
    }
    let is_stopped = members.iter().all(|member| member.state == State::Stopped);
    is_stopped.then(|| {
        seen(
            Fault::StoppedForeground(device.tty, pgid),
            Cure::ContinueForeground(pgid),
        )
    })
}

/// The nearest ancestor of `taker` in this group. A process that takes the terminal from such a
/// group is not its shell.
pub fn starter_in(model: &Model, taker: Who, group: Pgid) -> Option<&Process> {
    let mut ancestors = model.ancestors(model.find(taker)?);
    ancestors.find(|ancestor| ancestor.pgid == group)
}

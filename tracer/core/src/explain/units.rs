//! Signals with which systemd stops a unit.

use crate::{
    event::{Cgroup, Origin},
    model::{Model, Process, Sent},
};

/// A signal with which systemd stops a unit.
pub struct UnitStop<'a> {
    pub sent: &'a Sent,
    pub cgroup: &'a Cgroup,
}

fn as_unit_stop<'a>(model: &'a Model, sent: &'a Sent) -> Option<UnitStop<'a>> {
    let sender = sent
        .sent_by()
        .filter(|sender| sent.origin == Origin::Process && sender.comm.bytes() == b"systemd")?;
    let home = model
        .find(sender)
        .and_then(|manager| manager.cgroup.as_ref()?.unit());
    // The manager of a user's units is no pid 1, but has the same scope.
    let is_manager =
        Model::is_init(sender) || home.is_some_and(|unit| unit.bytes() == b"init.scope");
    let cgroup = model
        .find(sent.target())?
        .cgroup
        .as_ref()
        .filter(|cgroup| cgroup.unit().is_some())?;
    (is_manager && sent.signal.terminates()).then_some(UnitStop { sent, cgroup })
}

pub fn stop_behind<'a>(model: &'a Model, process: &'a Process) -> Option<UnitStop<'a>> {
    unit_stop(model, super::exit_cause(model, process)?)
}

/// The stop behind a signal: it was sent for that, was passed on, or is the hangup of a
/// terminal whose keeper was stopped.
pub fn unit_stop<'a>(model: &'a Model, sent: &'a Sent) -> Option<UnitStop<'a>> {
    let direct = |sent: &'a Sent| sent.chain().find_map(|link| as_unit_stop(model, link));
    direct(sent).or_else(|| direct(super::exit_cause_of(model, sent.hangup()?.sent_by()?)?))
}

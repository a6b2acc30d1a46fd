//! What a live process's group and terminal mean for it.

use super::{Notes, keys};
use crate::{
    event::{
        Pgid, Pid, Sid, Signal,
        inspection::{Inspected, Inspection},
    },
    explain::{self, Certainty, leftovers, signals::Fate},
    model::{Model, Process},
    words,
};

fn place(notes: &mut Notes, model: &Model, process: &Process, inspection: Option<&Inspection>) {
    let Some(device) = process.terminal() else {
        return notes.details.push(
            "It has no controlling terminal. So it gets no Ctrl-C or hangup, and cannot open \
             /dev/tty."
                .into(),
        );
    };
    let tty = device.tty;
    match model
        .session(process.sid)
        .and_then(|session| session.foreground)
    {
        // A shell gives the terminal to its job, which is ordinary.
        Some(owner) if owner != process.pgid => notes.add(
            !explain::is_job_shell(process),
            format!(
                "It is in the background of {tty}, so it gets no Ctrl-C. The foreground is {}.",
                words::group(model, owner)
            ),
        ),
        Some(_) => {
            notes
                .details
                .push(format!("It is in the foreground of {tty}."));
            inspection.inspect(|inspection| keys::effect(notes, model, process, inspection));
        }
        None => notes.details.push(format!("Its terminal is {tty}.")),
    }
    let Some(inspection) = inspection else { return };
    // Whatever serves a terminal has usually started what runs on it.
    let is_stranger = |(holder, _): &(&Inspected, _)| !model.descends_from(process, holder.process);
    let is_odd = inspection.masters(device).iter().any(is_stranger);
    words::terminal::masters(inspection, device)
        .into_iter()
        .for_each(|note| notes.add(is_odd, note));
}

/// Who set up the latest signal's failure to reach it, and the cure.
fn inherited(model: &Model, process: &Process) -> Option<String> {
    let sent = model.history_of(process.who).got(Signal::is_fatal).yes()?;
    let Fate::Suppressed(suppression, Some(setter)) = explain::fate(model, sent) else {
        return None;
    };
    let account = words::inheritance(model, sent.signal, suppression, setter, process.who);
    let cure = words::reset(sent.signal, suppression, setter, process.who);
    Some(format!("{account} To change that, {cure}"))
}

fn membership(model: &Model, process: &Process) -> String {
    let parent = match process.ppid {
        Pid(0) => "outside this pid namespace".into(),
        ppid => words::named(model, ppid),
    };
    match (process.pgid, process.sid) {
        (Pgid(0), _) => format!(
            "Its group and its session began outside this pid namespace. Its parent is {parent}."
        ),
        (pgid, Sid(0)) => format!(
            "It is in group {pgid}, of a session that began outside this pid namespace. Its parent is {parent}."
        ),
        (pgid, sid) => format!("It is in group {pgid} of session {sid}. Its parent is {parent}."),
    }
}

/// A daemon that has forked twice looks the same, so the cure comes with a condition.
fn adoption(model: &Model, process: &Process) -> Option<String> {
    let probably = match leftovers::adoption(model, process)? {
        Certainty::Seen => "",
        _ => "probably ",
    };
    let mut orphans = model.live_members(process.pgid);
    orphans.retain(|member| {
        member.ppid == process.ppid && leftovers::adoption(model, member).is_some()
    });
    let others: Vec<_> = orphans
        .iter()
        .map(|one| one.who)
        .filter(|who| *who != process.who)
        .collect();
    let company = match others[..] {
        [] => String::new(),
        _ => format!(
            " The same is true of {} in its group.",
            words::processes(&others)
        ),
    };
    Some(format!(
        "It has {probably}outlived its parent, and was adopted by {}.{company} If it should end with \
         its parent, have the parent signal it, or use PR_SET_PDEATHSIG.",
        words::named(model, process.ppid)
    ))
}

/// Where a cure is known, guesses at other reasons for the question are only details.
pub fn tell(
    notes: &mut Notes,
    model: &Model,
    process: &Process,
    inspection: Option<&Inspection>,
    has_cure: bool,
) {
    notes.details.push(membership(model, process));
    adoption(model, process)
        .into_iter()
        .for_each(|note| notes.add(!has_cure, note));
    place(notes, model, process, inspection);
    if let Some(group) = model.group(process.pgid).filter(|group| group.orphaned)
        && !process.leads_session()
    {
        let since = group
            .cut
            .map_or_else(String::new, |cut| format!(", since {}", words::cut(cut)));
        notes.add(
            group.cut.is_some() && process.tty.is_some(),
            format!("Its group is orphaned{since}. No shell will continue it, and Ctrl-Z will not stop it."),
        );
    }
    notes.bearing.extend(inherited(model, process));
    match model.zombie_count(process.who.pid) {
        0 => {}
        count => notes.add(
            count > 1,
            format!(
                "It has {}: children that have ended, and that it has not waited for.",
                words::count(count as u64, "zombie")
            ),
        ),
    }
    if let Some(inspected) = inspection.and_then(|inspection| inspection.inspected(process.who.pid))
    {
        notes.bearing.extend(keys::pending(model, inspected));
        keys::way_to_end(notes, model, inspected, has_cure);
    }
}

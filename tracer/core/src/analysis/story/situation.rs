//! What a live process's group and terminal mean for it.

use super::keys;
use crate::{
    event::{Signal, inspection::Inspection},
    explain::{self, signals::Fate},
    model::{Model, Process},
    words,
};

fn place(model: &Model, process: &Process, inspection: Option<&Inspection>) -> Vec<String> {
    let Some(device) = process.terminal() else {
        return vec![
            "It has no controlling terminal, so it gets no Ctrl-C or hangup and cannot open \
             /dev/tty."
                .into(),
        ];
    };
    let tty = device.tty;
    let mut notes = Vec::new();
    match model
        .session(process.sid)
        .and_then(|session| session.foreground)
    {
        Some(owner) if owner != process.pgid => notes.push(format!(
            "It is in the background of {tty}, which {} has; it gets no Ctrl-C, and may not \
             read the terminal.",
            words::group(model, owner)
        )),
        Some(_) => {
            notes.push(format!("It is in the foreground of {tty}."));
            notes
                .extend(inspection.and_then(|inspection| keys::effect(model, process, inspection)));
        }
        None => notes.push(format!("Its terminal is {tty}.")),
    }
    notes.extend(inspection.and_then(|inspection| words::waits::masters(inspection, device)));
    notes
}

/// Who set up the latest signal's failure to reach it, and the cure.
fn inherited(model: &Model, process: &Process) -> Option<String> {
    let sent = model.history_of(process.who).got(Signal::is_fatal).yes()?;
    let Fate::Suppressed(suppression, Some(setter)) = explain::fate(model, sent) else {
        return None;
    };
    let account = words::inheritance(sent.signal, suppression, setter);
    Some(format!(
        "{account} To change that, {}",
        words::reset(sent.signal, suppression, setter, process.who)
    ))
}

pub fn situation(model: &Model, process: &Process, inspection: Option<&Inspection>) -> Vec<String> {
    let parent = words::named(model, process.ppid);
    let mut notes = vec![format!(
        "It is in group {} of session {}, and its parent is {parent}.",
        process.pgid, process.sid
    )];
    notes.extend(place(model, process, inspection));
    if let Some(group) = model.group(process.pgid).filter(|group| group.orphaned)
        && !process.leads_session()
    {
        let since = group
            .cut
            .map_or_else(String::new, |cut| format!(", since {}", words::cut(cut)));
        notes.push(format!(
            "Its group is orphaned{since}: no shell will continue it, and Ctrl-Z will not stop it."
        ));
    }
    notes.extend(inherited(model, process));
    match model.zombie_count(process.who.pid) {
        0 => {}
        count => notes.push(format!(
            "It has {}: children that have ended, and that it has not waited for.",
            words::count(count as u64, "zombie")
        )),
    }
    if let Some(inspected) = inspection.and_then(|inspection| inspection.inspected(process.who.pid))
    {
        notes.extend(keys::pending(process, inspected));
        notes.push(keys::way_to_end(process, inspected));
    }
    notes
}

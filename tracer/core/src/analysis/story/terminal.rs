//! Why a terminal seems stuck.

use super::{Story, keys};
use crate::{
    event::{Device, Pid, inspection::Inspection},
    explain,
    model::{Model, Process, Session},
    words::{self, waits},
};

pub fn session(model: &Model, device: Device) -> Option<&Session> {
    let having = model
        .sessions()
        .filter(|session| session.terminal().is_some_and(|own| own.may_be(device)));
    having.min_by_key(|session| (session.terminal() != Some(device), session.sid))
}

/// The foreground's processes, and then the leader.
pub fn parties(model: &Model, session: &Session) -> Vec<Pid> {
    let front = session
        .foreground
        .map(|pgid| model.live_members(pgid))
        .unwrap_or_default();
    front
        .iter()
        .map(|process| process.who.pid)
        .chain([session.sid.leader()])
        .collect()
}

fn modes(inspection: &Inspection, device: Device) -> Option<String> {
    let Some(state) = inspection.terminal(device) else {
        return Some(
            "The terminal could not be opened, so its modes and its output are unknown.".into(),
        );
    };
    let off: Vec<_> = state
        .modes
        .switches()
        .into_iter()
        .filter(|(_, on)| !on)
        .map(|(name, _)| name)
        .collect();
    (!off.is_empty()).then(|| {
        format!(
            "It has {} off, as editors and prompts set it. If no program there wants that, \
             `stty -F /dev/{} sane` mends it.",
            words::list(off),
            device.tty
        )
    })
}

pub fn story(model: &Model, session: &Session, inspection: &Inspection) -> Option<Story> {
    let device = session.terminal()?;
    let front: Vec<&Process> = session
        .foreground
        .map(|pgid| model.live_members(pgid))
        .unwrap_or_default();
    let owner = session
        .foreground
        .map_or("a group that is out of sight".into(), |pgid| {
            words::group(model, pgid)
        });
    let mut story = Story {
        headline: format!("The foreground of {} is {owner}.", device.tty),
        ..Story::default()
    };
    for member in &front {
        let chain = explain::chain(model, inspection, member.who.pid);
        for sentence in waits::chain(model, &chain) {
            if !story.waits.contains(&sentence) {
                story.waits.push(sentence);
            }
        }
        story.hint = story
            .hint
            .or_else(|| chain.cure(model).map(|cure| words::cure(model, &cure)));
    }
    if let Some(fault) = explain::terminal::fault(model, session, inspection) {
        story.headline = waits::fault(model, fault.what);
        story.hint = fault.cure.map(|cure| words::cure(model, &cure));
    }
    story.notes.push(format!(
        "The leader of its session is {}.",
        words::named(model, session.sid.leader())
    ));
    story.notes.extend(waits::masters(inspection, device));
    story.notes.extend(modes(inspection, device));
    if let Some(first) = front.first()
        && let Some(effect) = keys::effect(model, first, inspection)
    {
        story.notes.push(format!("As for {}: {effect}", first.who));
    }
    Some(story)
}

//! Why a terminal seems stuck.

use super::{Story, keys};
use crate::{
    event::{Device, Pid, inspection::Inspection},
    explain::{self, waits::Graph},
    model::{Model, Process, Session},
    words,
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
             `stty -F /dev/{} sane` fixes it.",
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
    let graph = Graph::new(model, inspection);
    let chains = front
        .iter()
        .filter_map(|member| graph.chain(member.who.pid));
    if let Some(chain) = chains.min_by_key(|chain| chain.cure.is_none()) {
        let headline = story.tell_chain(&graph, &chain);
        story.headline.extend([" ", &headline]);
        story.verdict = Some(chain.verdict);
    }
    if let Some(fault) = explain::terminal::fault(model, session, inspection) {
        story.headline = words::terminal::fault(model, fault.what);
        story.prescribe(model, fault.cure);
    }
    let notes = &mut story.notes;
    notes.details.push(format!(
        "The leader of its session is {}.",
        words::named(model, session.sid.leader())
    ));
    notes
        .details
        .extend(words::terminal::masters(inspection, device));
    notes.bearing.extend(modes(inspection, device));
    front
        .first()
        .inspect(|first| keys::effect(notes, model, first, inspection));
    Some(story)
}

//! Why a terminal seems stuck.

use super::{Story, keys};
use crate::{
    event::{Device, Pid, inspection::Inspection},
    model::{Model, Process, Session, State},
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

/// What is wrong with a terminal itself.
pub struct Fault {
    pub headline: String,
    pub cure: String,
}

pub fn fault(model: &Model, session: &Session, inspection: &Inspection) -> Option<Fault> {
    let device = session.terminal()?;
    let tty = device.tty;
    if inspection.terminal(device).is_some()
        && let Some(jam) = waits::jam(inspection, device)
    {
        return Some(Fault {
            headline: format!("{tty} takes no output: {}.", jam.cause),
            cure: jam.cure,
        });
    }
    let pgid = session.foreground?;
    let members = model.live_members(pgid);
    let leader = model.process(session.sid.leader())?;
    // A shell that is running may be just about to take the terminal back.
    if inspection.inspected(leader.who.pid)?.busy {
        return None;
    }
    if members.is_empty() {
        return Some(Fault {
            headline: format!(
                "The foreground of {tty} is group {pgid}, which has no live process, so keys \
                 reach nobody."
            ),
            cure: format!(
                "{} has to take the terminal back (tcsetpgrp). `kill -KILL {}` ends the session \
                 now.",
                leader.who, leader.who.pid
            ),
        });
    }
    members
        .iter()
        .all(|member| member.state == State::Stopped)
        .then(|| Fault {
            headline: format!(
                "The foreground of {tty} is {}, which is stopped, and no shell has taken the \
                 terminal back.",
                words::group(model, pgid)
            ),
            cure: format!("continue it with `kill -CONT -- -{pgid}`."),
        })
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
        let chain = model.chain(inspection, member.who.pid);
        for sentence in waits::chain(model, &chain) {
            if !story.waits.contains(&sentence) {
                story.waits.push(sentence);
            }
        }
        story.hint = story.hint.or_else(|| waits::chain_cure(model, &chain));
    }
    if let Some(fault) = fault(model, session, inspection) {
        story.headline = fault.headline;
        story.hint = Some(fault.cure);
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

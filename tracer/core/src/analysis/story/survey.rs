//! What looks wrong among many processes.

use super::{Story, keys};
use crate::{
    event::inspection::Inspection,
    explain::{
        self, Cure,
        waits::{Chain, Obstacle},
    },
    model::{Model, Process, State},
    words::{self, waits},
};

/// A job that waits for `fg`, as after Ctrl-Z, is as its owner left it.
fn is_suspended(model: &Model, process: &Process, chain: &Chain<'_>) -> bool {
    let obstacles = chain.links.first().map(|link| &link.obstacles[..]);
    let has_shell = model
        .group(process.pgid)
        .is_some_and(|group| !group.orphaned)
        && process.tty.is_some();
    matches!(obstacles, Some([Obstacle::Stopped(None)])) && has_shell
}

fn stuck(model: &Model, process: &Process, inspection: &Inspection) -> Option<Story> {
    let chain = explain::chain(model, inspection, process.who.pid);
    let link = chain.links.first()?;
    // A cycle is told once.
    let is_told = chain.deadlock.contains(&process.who)
        && chain
            .deadlock
            .iter()
            .any(|other| other.pid < process.who.pid);
    let cure = if chain.deadlock.contains(&process.who) {
        chain.cure(model)
    } else {
        chain.link_cure(model, link)
    };
    if is_told || is_suspended(model, process, &chain) {
        return None;
    }
    if cure.is_none() && explain::signals::pending(process, link.inspected).is_empty() {
        return None;
    }
    let story = Story::new(model, process);
    let hint = cure.map_or_else(
        || keys::way_to_end(process, link.inspected),
        |cure| words::cure(model, &cure),
    );
    Some(Story {
        notes: keys::pending(process, link.inspected).into_iter().collect(),
        hint: Some(hint),
        ..story
    })
}

fn zombies(model: &Model, parent: &Process, inspection: &Inspection) -> Option<Story> {
    // One that is awake may be about to wait, and one that is stopped cannot.
    if inspection.inspected(parent.who.pid)?.busy || parent.state != State::Running {
        return None;
    }
    let mut zombies = model.children(parent.who.pid);
    zombies.retain(|child| !child.is_alive() && inspection.inspected(child.who.pid).is_some());
    Some(Story {
        process: Some(parent.who),
        hint: Some(words::cure(
            model,
            &Cure::Reap {
                parent: zombies.first()?.ppid,
            },
        )),
        headline: format!(
            "{} has not collected {}: {}.",
            parent.who,
            words::count(zombies.len() as u64, "zombie"),
            words::list(words::whos(zombies))
        ),
        ..Story::default()
    })
}

pub fn survey(model: &Model, inspection: &Inspection) -> Vec<Story> {
    let mut stories = Vec::new();
    for process in inspection
        .about
        .iter()
        .filter_map(|pid| model.process(*pid))
    {
        if process.leads_session()
            && let Some(session) = model.session(process.sid)
            && let Some(fault) = explain::terminal::fault(model, session, inspection)
        {
            stories.push(Story {
                headline: waits::fault(model, fault.what),
                hint: fault.cure.map(|cure| words::cure(model, &cure)),
                ..Story::default()
            });
        }
        stories.extend(stuck(model, process, inspection));
        stories.extend(zombies(model, process, inspection));
    }
    stories
}

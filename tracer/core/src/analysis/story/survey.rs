//! What looks wrong among many processes.

use super::{Notes, Story, keys};
use crate::{
    event::inspection::Inspection,
    explain::{
        self, Cure, Resumption, signals, terminal,
        waits::{Graph, WaitState},
    },
    model::{Model, Process, State},
    words,
};

/// Whether the trouble of a chain is this process's own. Those that only wait for it are not listed.
fn has_trouble(graph: &Graph<'_>, process: &Process) -> bool {
    let Some(chain) = graph.chain(process.who.pid) else {
        return false;
    };
    let is_own = chain.told.process == process.who;
    match (&chain.cure, chain.told.state) {
        (None, _) => false,
        // A job that waits for `fg`, as after Ctrl-Z, is as its owner left it.
        (Some(Cure::Continue(Resumption::Group(_) | Resumption::Process(_))), _) => {
            is_own && !explain::is_stopped_job(graph.model, process)
        }
        // A cycle is told once.
        (_, WaitState::Deadlocked) => {
            is_own
                && chain
                    .path
                    .iter()
                    .all(|step| step.node.who().pid >= process.who.pid)
        }
        (
            Some(
                Cure::Release { .. }
                | Cure::CloseStdin { .. }
                | Cure::OwnStdin { .. }
                | Cure::SendInput { .. },
            ),
            _,
        ) => chain.path.len() == 2,
        _ => is_own,
    }
}

fn stuck(graph: &Graph<'_>, process: &Process) -> Option<Story> {
    let (model, inspected) = (graph.model, graph.node(process.who.pid)?.inspected);
    let has_pending = !signals::pending(model, inspected).is_empty() && !inspected.busy;
    if !has_pending && !has_trouble(graph, process) {
        return None;
    }
    let mut story = Story::with_graph(model, process, Some(graph));
    if story.cure.is_none() {
        let mut notes = Notes::default();
        keys::way_to_end(&mut notes, model, inspected, false);
        story
            .notes
            .bearing
            .retain(|note| !notes.all().any(|hint| hint == note));
        story.hint = notes.all().next().cloned();
    }
    Some(story)
}

fn zombies(graph: &Graph<'_>, parent: &Process) -> Option<Story> {
    let model = graph.model;
    // One that is awake may be about to wait, and one that is stopped cannot.
    if graph.node(parent.who.pid)?.is_busy() || parent.state != State::Running {
        return None;
    }
    let mut zombies = model.children(parent.who.pid);
    zombies.retain(|child| !child.is_alive() && graph.node(child.who.pid).is_some());
    if zombies.is_empty() {
        return None;
    }
    let mut story = Story {
        process: Some(parent.who),
        headline: format!(
            "{} has not collected {}: {}.",
            parent.who,
            words::count(zombies.len() as u64, "zombie"),
            words::list(words::whos(zombies))
        ),
        ..Story::default()
    };
    story.prescribe(
        model,
        Some(Cure::Reap {
            parent: parent.who.pid,
        }),
    );
    Some(story)
}

pub fn survey(model: &Model, inspection: &Inspection) -> Vec<Story> {
    let graph = Graph::new(model, inspection);
    let mut stories = Vec::new();
    for process in inspection
        .about
        .iter()
        .filter_map(|pid| model.process(*pid))
    {
        if process.leads_session()
            && let Some(session) = model.session(process.sid)
            && let Some(fault) = terminal::fault(model, session, inspection)
        {
            let mut story = Story {
                headline: words::terminal::fault(model, fault.what),
                ..Story::default()
            };
            story.prescribe(model, fault.cure);
            stories.push(story);
        }
        stories.extend(stuck(&graph, process).filter(|_| process.is_alive()));
        stories.extend(zombies(&graph, process));
    }
    stories
}

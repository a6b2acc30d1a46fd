//! The latest look at what the command of `run` waits for.
//!
//! It is put into words at once. By the time that it is needed, its processes have often ended.

use super::Draft;
use crate::{
    event::{
        Body, Stamp,
        inspection::{Inspection, Purpose},
    },
    explain::waits::{Graph, Verdict, WaitState},
    model::{Model, SharedSent},
    words::{self, waits::Told},
};

#[derive(Clone)]
pub struct Look {
    pub at: Stamp,
    pub verdict: Verdict,
    pub has_cure: bool,
    /// When a process of the chain first forked, called exec or ended after the look.
    pub outdated: Option<Stamp>,
    /// The signal from outside the trace that ended a process of the chain, if that came first.
    pub broken_by: Option<SharedSent>,
    told: Told,
}

impl Look {
    fn of(model: &Model, inspection: &Inspection) -> Option<Self> {
        let graph = Graph::new(model, inspection);
        let chain = graph.chain(*inspection.about.first()?)?;
        Some(Self {
            at: model.now(),
            verdict: chain.verdict,
            has_cure: chain.cure.is_some(),
            outdated: None,
            broken_by: None,
            told: words::waits::tell_afterwards(&graph, &chain),
        })
    }

    /// Keeps `latest` up to date. Call it after the model has seen the event.
    pub fn observe(latest: &mut Option<Self>, model: &Model, body: &Body) {
        let actor = match body {
            Body::Inspection(inspection) if inspection.purpose == Purpose::Quiet => {
                *latest = Self::of(model, inspection);
                return;
            }
            Body::Fork(fork) => fork.creator,
            Body::Exec(exec) => exec.process.pid,
            Body::Exit(exit) => exit.process.pid,
            _ => return,
        };
        if let Some(look) = latest
            && look.outdated.is_none()
            && look
                .told
                .links
                .iter()
                .any(|link| link.program.process.pid == actor)
        {
            look.outdated = Some(model.now());
            look.broken_by = model
                .latest(actor)
                .and_then(|process| process.end.as_ref()?.killed_by.clone())
                .filter(|sent| sent.sender.is_some_and(|sender| sender.outside));
        }
    }

    /// Adds the chain, its conclusion and its cure.
    pub fn complete(&self, draft: Draft) -> Draft {
        let told = &self.told;
        let has_stacks = told.links.iter().any(|link| !link.stacks.is_empty());
        let name = self.verdict.process.comm;
        let next_step = if self.verdict.state == WaitState::Working {
            format!(
                "{name} was using the processor or moving data. If that is its normal work, give it more time."
            )
        } else if has_stacks {
            format!("look at the line of code at which {name} waits.")
        } else {
            format!(
                "add `--stacks` to `tracer run`, to see the line of code at which {name} waits."
            )
        };
        let draft = draft
            .culprit(self.verdict.process)
            .certainty(self.verdict.certainty)
            .evidence([self.at])
            .say(&told.headline)
            .chain(told.links.clone())
            .hint(told.hint.clone().unwrap_or(next_step));
        told.notes.iter().fold(draft, Draft::say)
    }
}

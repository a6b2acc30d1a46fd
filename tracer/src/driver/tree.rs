//! The tree at one moment of a recording, or now.

use std::{ops::ControlFlow, path::Path};

use anyhow::{Result, bail};

use super::{proc, replay};
use crate::{
    analysis::{Analysis, Policy, downtime::Gap},
    event::{Body, Event, Filter, Header, Time},
    options::moment::{Moment, Occurrence, Rest, Seeker},
    output::{dated, tree::Tree},
    recording::reader::Item,
    text,
};

fn tree_of(analysis: &Analysis) -> Tree {
    Tree::new(&analysis.model, analysis.summary.lost, |process| {
        analysis.selects(process)
    })
}

/// The tree at one occurrence of the moment.
struct Answer {
    tree: Tree,
    occurrence: Occurrence,
}

/// One pass over a recording, which keeps the tree at the latest occurrence of a moment.
struct Walk {
    analysis: Analysis,
    moment: Option<Moment>,
    seeker: Option<Seeker>,
    /// The time of the first event.
    start: Option<Time>,
    /// A run begins only with its first event; until then the tree is that of the run before.
    next_run: Option<Box<Header>>,
    answer: Option<Answer>,
}

impl Walk {
    fn event(&mut self, event: &Event) -> ControlFlow<()> {
        self.start.get_or_insert(event.time);
        if let Some(moment) = self.moment.take() {
            self.seeker = Some(Seeker::new(moment, event.time));
        }
        if let Some(occurrence) = self
            .seeker
            .as_mut()
            .and_then(|seeker| seeker.pass(event.time))
        {
            self.answer_before(event, occurrence);
        }
        if self.seeker.as_ref().is_some_and(Seeker::is_done) {
            return ControlFlow::Break(());
        }
        if let Some(header) = self.next_run.take() {
            self.analysis.begin(&header);
        }
        self.analysis.feed(event);
        ControlFlow::Continue(())
    }

    fn answer_before(&mut self, event: &Event, occurrence: Occurrence) {
        let mut tree = tree_of(&self.analysis);
        let latest = self.analysis.model.now().time;
        if occurrence.first > latest {
            if let Some(header) = &self.next_run {
                let rebooted = header.boot_id != self.analysis.header.boot_id;
                tree.gap = Some(Gap {
                    from: latest,
                    until: event.time,
                    rebooted,
                });
            } else if let Body::Lost(lost) = &event.body {
                // Some of them may have come before the moment.
                tree.lost = tree.lost.saturating_add(lost.count);
                tree.incomplete = true;
            }
        }
        // An occurrence that was recorded is worth more than a later one that was not.
        let has_recorded = self
            .answer
            .as_ref()
            .is_some_and(|answer| answer.tree.gap.is_none());
        if tree.gap.is_none() || !has_recorded {
            self.answer = Some(Answer { tree, occurrence });
        }
    }

    fn finish(self) -> Result<Tree> {
        let (Some(seeker), Some(start)) = (&self.seeker, self.start) else {
            return Ok(tree_of(&self.analysis));
        };
        let end = self.analysis.model.now().time;
        match (seeker.rest(end), self.answer) {
            (Rest::Within, _) => {}
            (_, Some(Answer { tree, occurrence })) => {
                if occurrence.cutoff() < start {
                    text::tell(&format!(
                        "the recording begins only at {}; this is its first tree",
                        dated(start)
                    ));
                }
                return Ok(tree);
            }
            (Rest::Before(time), None) => bail!(
                "{} is before the recording begins, at {}",
                dated(time),
                dated(start)
            ),
            (Rest::After(time), None) => text::tell(&format!(
                "{} is after the recording ends, at {}; this is its last tree",
                dated(time),
                dated(end)
            )),
        }
        Ok(tree_of(&self.analysis))
    }
}

pub fn recorded(filter: Filter, file: &Path, moment: Option<Moment>) -> Result<Tree> {
    let analysis = Analysis::new(filter, Policy::default());
    let mut walk = Walk {
        analysis,
        moment,
        seeker: None,
        start: None,
        next_run: None,
        answer: None,
    };
    replay::read(file, true, |item| match item {
        Item::Header(header) => {
            walk.next_run = Some(header);
            Ok(ControlFlow::Continue(()))
        }
        Item::Event(event) => Ok(walk.event(&event)),
    })?;
    walk.finish()
}

pub fn present(filter: Filter) -> Result<Tree> {
    Ok(tree_of(&proc::Present::scan()?.filtered(filter)))
}

//! What a rule can see and do.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::{Draft, ledger::Ledger};
use crate::{
    model::{Change, Model, Signalling},
    trace::{Body, Span, Stamp, Time},
};

/// Long enough for a signal to reach a whole group and act; short enough to seem at once.
pub const SETTLE: Span = Span::millis(25);
/// How long something may take before its absence is a finding.
pub const GRACE: Span = Span::millis(1000);

#[derive(Clone, Copy)]
pub enum Seen<'a> {
    Event(&'a Body),
    Change(&'a Change),
}

#[derive(Clone, Copy)]
pub enum Wait {
    /// For details. It is cut short when the trace ends.
    For(Span),
    /// For something that fails to happen. It is dropped if the trace ends or has a gap first.
    Grace,
}

type Gathered = fn(&mut Context<'_>, Vec<Signalling>);

pub(super) struct Timer {
    pub kind: &'static str,
    pub wait: Wait,
    pub since: Stamp,
    pub act: Box<dyn FnOnce(&mut Context<'_>) + Send>,
}

#[derive(Default)]
pub(super) struct Agenda {
    pub timers: BTreeMap<(Time, u64), Timer>,
    scheduled: u64,
    batches: FxHashMap<(&'static str, [u32; 3]), Vec<Signalling>>,
}

pub struct Context<'a> {
    pub model: &'a Model,
    /// The trace's time: that of the event, or of the deadline.
    pub now: Time,
    /// The trace is over, so there is no use in waiting again.
    pub ending: bool,
    pub(super) kind: &'static str,
    pub(super) agenda: &'a mut Agenda,
    pub(super) ledger: &'a mut Ledger,
}

impl Context<'_> {
    pub fn report(&mut self, draft: Draft) {
        self.ledger.enter(self.kind, draft, self.model, self.now);
    }

    pub fn after(&mut self, wait: Wait, act: impl FnOnce(&mut Context<'_>) + Send + 'static) {
        let due = self.now
            + if let Wait::For(span) = wait {
                span
            } else {
                GRACE
            };
        self.agenda.scheduled += 1;
        let timer = Timer {
            kind: self.kind,
            wait,
            since: self.model.now(),
            act: Box::new(act),
        };
        self.agenda
            .timers
            .insert((due, self.agenda.scheduled), timer);
    }

    /// Collects the signals with one key, such as those sent to a group, and judges them together.
    pub fn gather(
        &mut self,
        key: [u32; 3],
        wait: Span,
        sent: impl IntoIterator<Item = Signalling>,
        then: Gathered,
    ) {
        let batch = self.agenda.batches.entry((self.kind, key)).or_default();
        let is_new = batch.is_empty();
        batch.extend(sent);
        if is_new {
            self.after(Wait::For(wait), move |context| {
                let batch = context.agenda.batches.remove(&(context.kind, key));
                batch
                    .into_iter()
                    .filter(|batch| !batch.is_empty())
                    .for_each(|batch| then(context, batch));
            });
        }
    }

    /// Whether it is worth waiting on for the outcome of what happened at `since`.
    pub fn may_wait(&self, since: Stamp, limit: Span) -> bool {
        !self.ending && self.now - since.time < limit
    }
}

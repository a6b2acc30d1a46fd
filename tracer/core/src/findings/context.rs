//! What a rule can see and do.

use super::{
    Draft, RULES,
    ledger::Ledger,
    look::Look,
    schedule::{Kind, Schedule, Task, Timer, Topic},
};
use crate::{
    event::{Span, Time, Who},
    explain::{self, leftovers},
    limits::{GRACE, PATIENCE, SETTLE},
    model::{Model, Process, SharedSent},
};

/// What a rule's check has found. The words are made from it.
pub trait Diagnosis {
    fn draft(&self, model: &Model) -> Draft;

    /// A second finding that belongs to the same incident.
    fn sequel(&self, _model: &Model) -> Option<Draft> {
        None
    }
}

/// The answer of a check that may be asked again.
pub enum Verdict<D> {
    Final(Option<D>),
    /// It may yet change, and stands if time runs out.
    Open(Option<D>),
}

impl<D> Verdict<D> {
    pub fn open_if(undecided: bool, found: Option<D>) -> Self {
        if undecided {
            Self::Open(found)
        } else {
            Self::Final(found)
        }
    }
}

pub struct Context<'a> {
    pub model: &'a Model,
    /// The trace's time: that of the event, or of the deadline.
    pub(super) now: Time,
    /// The trace is over, so there is no use in waiting again.
    pub(super) ending: bool,
    pub(super) kind: Kind,
    pub(super) schedule: &'a mut Schedule,
    pub(super) ledger: &'a mut Ledger,
}

impl Context<'_> {
    pub fn report(&mut self, found: Option<impl Diagnosis>) {
        if let Some(diagnosis) = found {
            self.enter(&diagnosis);
        }
    }

    pub(super) fn enter(&mut self, diagnosis: &dyn Diagnosis) {
        let first = diagnosis.draft(self.model);
        for draft in [first].into_iter().chain(diagnosis.sequel(self.model)) {
            debug_assert!(
                draft.finding.cause.is_none_or(|cause| {
                    RULES
                        .iter()
                        .any(|rule| rule.kind == self.kind && rule.causes.contains(&cause))
                }),
                "a baseline would refuse the cause {:?} of {}",
                draft.finding.cause,
                self.kind
            );
            self.ledger.enter(self.kind, draft, self.model, self.now);
        }
    }

    fn schedule(&mut self, wait: Span, task: Task) {
        self.schedule.schedule(
            self.now + wait,
            Timer {
                kind: self.kind,
                task,
            },
        );
    }

    pub(super) fn last_look(&self) -> Option<&Look> {
        self.schedule.last_look.as_ref()
    }

    /// Waits for details.
    pub fn after(&mut self, wait: Span, act: impl FnOnce(&mut Context<'_>) + Send + 'static) {
        self.schedule(wait, Task::Act(Box::new(act)));
    }

    /// Reports what `check` still finds after `wait`, unless the trace ends or has a gap first.
    pub fn unless_resolved<D: Diagnosis + 'static>(
        &mut self,
        wait: Span,
        check: impl Fn(&Model) -> Option<D> + Send + 'static,
    ) {
        let boxed = move |model: &Model| Some(Box::new(check(model)?) as Box<dyn Diagnosis>);
        self.schedule(
            wait,
            Task::Absence {
                since: self.model.now(),
                check: Box::new(boxed),
            },
        );
    }

    /// Asks `check` again and again, until it is sure or `limit` has passed.
    pub fn watch<D: Diagnosis>(
        &mut self,
        limit: Span,
        check: impl Fn(&Model) -> Verdict<D> + Send + 'static,
    ) {
        self.keep_looking(self.now + limit, None, move |model, _| check(model));
    }

    /// As `watch`, for all the signals of one topic, such as those sent to a group.
    pub fn gather<D: Diagnosis + 'static>(
        &mut self,
        topic: Topic,
        sent: &SharedSent,
        limit: Span,
        check: fn(&Model, &[SharedSent]) -> Verdict<D>,
    ) {
        if self.add_to_batch(topic, sent) {
            self.keep_looking(sent.at.time + limit, Some(topic), check);
        }
    }

    /// Hands `then` the signals of one topic that come within `wait`.
    pub fn collect(
        &mut self,
        topic: Topic,
        sent: &SharedSent,
        wait: Span,
        then: fn(&mut Context<'_>, Vec<SharedSent>),
    ) {
        if self.add_to_batch(topic, sent) {
            self.after(wait, move |context| {
                if let Some(batch) = context.schedule.batches.remove(&(context.kind, topic)) {
                    then(context, batch);
                }
            });
        }
    }

    /// True at most once in each `span` for one topic, so that a storm sets one timer.
    pub fn claim(&mut self, topic: Topic, span: Span) -> bool {
        let now = self.now;
        let claims = &mut self.schedule.claims;
        if claims
            .get(&(self.kind, topic))
            .is_some_and(|until| now < *until)
        {
            return false;
        }
        if claims.len() == claims.capacity() {
            claims.retain(|_, until| now < *until);
        }
        claims.insert((self.kind, topic), now + span);
        true
    }

    /// Asks for a look at what a process has left running, once and again. Each answer comes as an
    /// event.
    pub fn inspect_leftovers(&mut self, ended: &Process) {
        if self.schedule.is_inspected {
            self.inspect_holders(&leftovers::left_by(self.model, ended), ended);
        }
    }

    /// The same for `left`, which may hold the outputs of `writer`.
    pub fn inspect_holders(&mut self, left: &[Who], writer: &Process) {
        if !self.schedule.is_inspected {
            return;
        }
        for wait in [GRACE, PATIENCE] {
            let left = left.to_vec();
            let outputs: Vec<_> = writer.piped_outputs().collect();
            self.after(wait, move |context| {
                let leftovers = explain::survivors(context.model, &left, |_| true);
                if leftovers.is_empty() {
                    return;
                }
                let leftover_check = context.schedule.leftover_check.get_or_insert_default();
                leftover_check.outputs.extend(outputs);
                for leftover in leftovers {
                    leftover_check.left.push(leftover.who);
                    if wait == GRACE {
                        leftover_check.due.push((leftover.who.pid, context.now));
                    }
                }
            });
        }
    }

    /// True if it begins the batch.
    fn add_to_batch(&mut self, topic: Topic, sent: &SharedSent) -> bool {
        let batch = self.schedule.batches.entry((self.kind, topic)).or_default();
        batch.push(sent.clone());
        batch.len() == 1
    }

    fn keep_looking<D: Diagnosis>(
        &mut self,
        deadline: Time,
        topic: Option<Topic>,
        check: impl Fn(&Model, &[SharedSent]) -> Verdict<D> + Send + 'static,
    ) {
        self.after(SETTLE, move |context| {
            let key = topic.map(|topic| (context.kind, topic));
            let batch = key.and_then(|key| context.schedule.batches.get(&key));
            let may_wait = !context.ending && context.now < deadline;
            match check(context.model, batch.map_or(&[], Vec::as_slice)) {
                Verdict::Open(_) if may_wait => context.keep_looking(deadline, topic, check),
                Verdict::Open(found) | Verdict::Final(found) => {
                    if let Some(key) = key {
                        context.schedule.batches.remove(&key);
                    }
                    context.report(found);
                }
            }
        });
    }
}

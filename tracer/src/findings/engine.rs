//! Shows each event to the rules, and keeps their deadlines in the trace's own time.

use super::{Context, RULES, Report, Seen, Wait, context::Agenda, ledger::Ledger};
use crate::{
    model::{Change, Model},
    trace::{Body, Event, Header, Time},
};

#[derive(Default)]
pub struct Engine {
    agenda: Agenda,
    ledger: Ledger,
}

impl Engine {
    pub fn begin(&mut self, header: &Header) {
        self.agenda = Agenda::default();
        self.ledger.begin(header);
    }

    /// The next moment at which something is due, even if no event comes.
    pub fn due(&self) -> Option<Time> {
        self.agenda
            .timers
            .keys()
            .next()
            .map(|(due, _)| *due)
            .into_iter()
            .chain(self.ledger.due())
            .min()
    }

    /// Whether ending the trace now could lose a finding.
    pub fn is_waiting(&self) -> bool {
        self.agenda
            .timers
            .values()
            .any(|timer| matches!(timer.wait, Wait::Grace))
    }

    /// Meets the deadlines up to `time`. Call it before the model sees an event of that time.
    pub fn advance(&mut self, model: &Model, time: Time) {
        self.fire(model, time, false);
    }

    pub fn finish(&mut self, model: &Model) {
        self.fire(model, Time(i64::MAX), true);
    }

    fn fire(&mut self, model: &Model, until: Time, ending: bool) {
        while let Some(next) = self
            .agenda
            .timers
            .first_entry()
            .filter(|next| next.key().0 <= until)
        {
            let ((now, _), timer) = next.remove_entry();
            if matches!(timer.wait, Wait::For(_)) || !ending && !model.has_gap_since(timer.since) {
                // At the end of time, waiting again would never get any later.
                let ending = ending || now == Time(i64::MAX);
                let (agenda, ledger) = (&mut self.agenda, &mut self.ledger);
                (timer.act)(&mut Context {
                    model,
                    now,
                    ending,
                    kind: timer.kind,
                    agenda,
                    ledger,
                });
            }
        }
        self.ledger.advance(until);
    }

    /// Call it after the model has seen the event.
    pub fn observe(&mut self, model: &Model, event: &Event) {
        let (agenda, ledger) = (&mut self.agenda, &mut self.ledger);
        if let Body::Folded(folded) = &event.body {
            return ledger.folded(folded.of, folded.count, event.time);
        }
        let mut context = Context {
            model,
            now: event.time,
            ending: false,
            kind: "",
            agenda,
            ledger,
        };
        // The rules want these only for the changes that they make.
        let quiet = matches!(
            event.body,
            Body::Fork(_)
                | Body::Exec(_)
                | Body::Exit(_)
                | Body::Reap(_)
                | Body::Signal(_)
                | Body::Found(_)
        );
        let changes = model
            .changes()
            .iter()
            .filter(|change| !matches!(change, Change::Gone(_)));
        for seen in changes
            .map(Seen::Change)
            .chain((!quiet).then_some(Seen::Event(&event.body)))
        {
            for rule in RULES {
                context.kind = rule.kind;
                (rule.observe)(&mut context, seen);
            }
        }
    }

    pub fn reports(&mut self) -> &mut Vec<Report> {
        &mut self.ledger.reports
    }
}

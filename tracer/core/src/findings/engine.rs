//! Shows each event to the rules, and keeps their deadlines in the trace's own time.

use super::{
    Context, OnChange, OnEvent, RULES, Report, Rule,
    ledger::Ledger,
    look::Look,
    schedule::{Kind, LeftoverCheck, Schedule, Task},
};
use crate::{
    event::{Body, Event, Header, Time, request::Request},
    explain,
    model::{Change, Model},
};

const END_OF_TIME: Time = Time(i64::MAX);

pub struct Engine {
    on_event: Vec<(Kind, OnEvent)>,
    on_change: Vec<(Kind, OnChange)>,
    schedule: Schedule,
    ledger: Ledger,
}

impl Default for Engine {
    fn default() -> Self {
        Self::new(RULES)
    }
}

impl Engine {
    fn new(rules: &[Rule]) -> Self {
        Self {
            on_event: rules
                .iter()
                .filter_map(|rule| Some((rule.kind, rule.on_event?)))
                .collect(),
            on_change: rules
                .iter()
                .filter_map(|rule| Some((rule.kind, rule.on_change?)))
                .collect(),
            schedule: Schedule::default(),
            ledger: Ledger::default(),
        }
    }

    /// For when findings will be picked by process.
    pub fn keep_alike_apart(&mut self) {
        self.ledger.unfolded = true;
    }

    pub fn begin(&mut self, header: &Header) {
        let rules = if header.has_probes() {
            RULES
        } else {
            super::observed::RULES
        };
        *self = Self {
            ledger: std::mem::take(&mut self.ledger),
            ..Self::new(rules)
        };
        self.ledger.begin(header);
    }

    /// The next moment at which something is due, even if no event comes.
    pub fn due(&self) -> Option<Time> {
        self.schedule
            .due()
            .into_iter()
            .chain(self.ledger.due())
            .min()
    }

    /// Whether ending the trace now could lose a finding.
    pub fn is_waiting(&self, model: &Model) -> bool {
        self.schedule.has_open_case(model)
    }

    /// Meets the deadlines up to `time`. Call it before the model sees an event of that time.
    pub fn advance(&mut self, model: &Model, time: Time) {
        self.fire(model, time, false);
    }

    pub fn finish(&mut self, model: &Model) {
        self.fire(model, END_OF_TIME, true);
    }

    fn fire(&mut self, model: &Model, until: Time, ending: bool) {
        while let Some((now, timer)) = self.schedule.take_due(until) {
            let mut context = Context {
                model,
                now,
                // A damaged file can get there, and waiting again would never get any later.
                ending: ending || now == END_OF_TIME,
                kind: timer.kind,
                schedule: &mut self.schedule,
                ledger: &mut self.ledger,
            };
            match timer.task {
                Task::Act(act) => act(&mut context),
                Task::Absence { since, .. } if ending || model.has_gap_since(since) => {}
                Task::Absence { check, .. } => {
                    if let Some(diagnosis) = check(model) {
                        context.enter(diagnosis.as_ref());
                    }
                }
            }
        }
        self.ledger.advance(until);
    }

    /// Call it after the model has seen the event.
    pub fn observe(&mut self, model: &Model, event: &Event) {
        if let Body::Folded(folded) = &event.body {
            self.ledger.folded(folded.of, folded.count, event.time);
            return;
        }
        Look::observe(&mut self.schedule.last_look, model, &event.body);
        let mut context = Context {
            model,
            now: event.time,
            ending: false,
            kind: "",
            schedule: &mut self.schedule,
            ledger: &mut self.ledger,
        };
        for change in model.changes() {
            // Nothing can be said of a process for having been reaped, and most are.
            if matches!(change, Change::Gone(_)) {
                continue;
            }
            for (kind, on_change) in &self.on_change {
                context.kind = kind;
                on_change(&mut context, change);
            }
        }
        for (kind, on_event) in &self.on_event {
            context.kind = kind;
            on_event(&mut context, &event.body);
        }
    }

    /// For a live trace, whose driver will call `take_request`. Call it after `begin`.
    pub fn ask_for_inspections(&mut self) {
        self.schedule.is_inspected = true;
    }

    /// One inspection that covers all that the rules have asked for since the last.
    pub fn take_request(&mut self, model: &Model) -> Option<Request> {
        let LeftoverCheck { left, outputs, due } = self.schedule.leftover_check.take()?;
        Some(explain::leftover_check(model, &left, outputs, due))
    }

    pub fn reports(&mut self) -> &mut Vec<Report> {
        &mut self.ledger.reports
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        event::{Lost, Seq, Span, Stamp, View},
        findings::{Diagnosis, Draft, Verdict},
        limits::GRACE,
    };

    struct Execed(Stamp, View);

    impl Diagnosis for Execed {
        fn draft(&self, _: &Model) -> Draft {
            Draft::new(self.0, &self.1)
        }
    }

    /// An engine with one rule, which has just seen an exec.
    fn at_exec(on_event: OnEvent) -> (Engine, Model) {
        let mut engine = Engine::new(&[Rule {
            on_event: Some(on_event),
            on_change: None,
            ..RULES[0]
        }]);
        let mut model = Model::default();
        let view =
            serde_json::json!({"pid": 2, "comm": "a", "start": 0, "ppid": 1, "pgid": 1, "sid": 1});
        let mark = serde_json::json!({"process": view, "reason": "start"});
        for (seq, name) in (1..).zip(["snapshot", "snapshot-end", "exec"]) {
            let event = Event {
                seq: Seq(seq),
                time: Time(0),
                body: Body::read(name, mark.clone()).unwrap(),
            };
            model.apply(&event);
            engine.observe(&model, &event);
        }
        (engine, model)
    }

    fn absence(context: &mut Context<'_>, body: &Body) {
        if let Body::Exec(exec) = body {
            let (at, view) = (context.model.now(), exec.process);
            context.unless_resolved(GRACE, move |_| Some(Execed(at, view)));
        }
    }

    #[test]
    fn an_absence_is_reported_at_its_deadline_and_no_sooner() {
        let (mut engine, model) = at_exec(absence);
        engine.advance(&model, model.now().time + Span(GRACE.0 - 1));
        assert!(engine.reports().is_empty() && engine.is_waiting(&model));
        engine.advance(&model, model.now().time + GRACE);
        assert_eq!(engine.reports().len(), 1);
    }

    #[test]
    fn an_end_or_a_gap_cancels_an_absence() {
        let (mut engine, model) = at_exec(absence);
        engine.finish(&model);
        assert!(engine.reports().is_empty());

        let (mut engine, mut model) = at_exec(absence);
        let Stamp { seq, time } = model.now();
        model.apply(&Event {
            seq,
            time,
            body: Body::Lost(Lost { count: 1 }),
        });
        engine.advance(&model, time + GRACE);
        assert!(engine.reports().is_empty());
    }

    #[test]
    fn an_open_verdict_stands_when_time_runs_out() {
        let (mut engine, model) = at_exec(|context, body| {
            if let Body::Exec(exec) = body {
                let (at, view) = (context.model.now(), exec.process);
                context.watch(GRACE, move |_| Verdict::Open(Some(Execed(at, view))));
            }
        });
        engine.advance(&model, model.now().time + Span(GRACE.0 / 2));
        assert!(engine.reports().is_empty());
        engine.advance(&model, model.now().time + GRACE);
        assert_eq!((engine.reports().len(), engine.due()), (1, None));
    }
}

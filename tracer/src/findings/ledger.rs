//! Numbers findings, counts their repeats, and links each to the one that explains it.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Draft, Finding, Repeat, Report, Severity, agenda::Kind};
use crate::{
    model::Model,
    trace::{Device, Header, Key, Seq, Span, Text, Time, Who},
};

const REMEMBERED: usize = 512;
/// After this long without a repeat, the same thing is a new incident.
const INCIDENT: Span = Span::millis(60_000);
const FIRST_TALLY: Span = Span::millis(1000);
const MOST_EVIDENCE: usize = 64;

/// Findings that agree in all of this are one incident.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Incident {
    kind: Kind,
    cause: Option<&'static str>,
    severity: Severity,
    routine: bool,
    culprit: Option<Key>,
    subjects: Vec<Key>,
}

impl Incident {
    fn of(draft: &Draft) -> Self {
        let finding = &draft.finding;
        let subjects = if draft.per_culprit {
            &[]
        } else {
            finding.subjects.as_slice()
        };
        Self {
            kind: finding.kind,
            cause: finding.cause,
            severity: finding.severity,
            routine: finding.routine,
            culprit: finding.culprit.map(Who::key),
            subjects: subjects.iter().map(|who| who.key()).collect(),
        }
    }
}

/// A finding's number.
type Id = u64;

struct Entry {
    finding: Arc<Finding>,
    incident: Incident,
    count: u64,
    latest: Time,
    /// How long the next repeat waits to be reported. It doubles, so a spin cannot flood.
    pause: Span,
    tally_due: bool,
}

#[derive(Default)]
pub struct Ledger {
    host: Text,
    boot_id: Text,
    issued: Id,
    entries: BTreeMap<Id, Entry>,
    by_incident: FxHashMap<Incident, Id>,
    by_event: BTreeMap<Seq, Id>,
    tallies: BTreeSet<(Time, Id)>,
    pub reports: Vec<Report>,
}

fn tidy(finding: &mut Finding) {
    let mut listed = FxHashSet::default();
    finding
        .subjects
        .retain(|subject| listed.insert(subject.key()));
    finding.evidence.sort_unstable();
    finding.evidence.dedup();
    finding.evidence.truncate(MOST_EVIDENCE);
}

/// Its terminal, with the mount that the session or those involved have shown.
fn terminal(finding: &Finding, model: &Model) -> Option<Device> {
    let mut involved = finding.subjects.iter().chain(&finding.culprit);
    let of_session = model.session(finding.sid).and_then(|session| session.mount);
    let mount = of_session.or_else(|| involved.find_map(|who| model.find(*who)?.mount));
    finding.tty.map(|tty| Device { tty, mount })
}

impl Ledger {
    /// Ids go on rising from one run of the tracer to the next.
    pub fn begin(&mut self, header: &Header) {
        *self = Self {
            host: header.host.clone(),
            boot_id: header.boot_id.clone(),
            issued: self.issued,
            ..Self::default()
        };
    }

    pub fn enter(&mut self, kind: Kind, mut draft: Draft, model: &Model, now: Time) {
        draft.finding.kind = kind;
        tidy(&mut draft.finding);
        let incident = Incident::of(&draft);
        if let Some(id) = self.ongoing(&incident, draft.at.time) {
            self.index(&draft.finding.evidence, id);
            self.repeat(id, draft.count, draft.at.time, now);
            return;
        }
        self.link_to_root(&mut draft);
        let repeats = draft.count.saturating_sub(1);
        let time = draft.at.time;
        let id = self.issue(draft, incident, model);
        self.repeat(id, repeats, time, now);
        self.forget_oldest();
    }

    fn ongoing(&self, incident: &Incident, time: Time) -> Option<Id> {
        let id = *self.by_incident.get(incident)?;
        let entry = self.entries.get(&id)?;
        (time - entry.latest < INCIDENT).then_some(id)
    }

    fn index(&mut self, evidence: &[Seq], id: Id) {
        self.by_event.extend(evidence.iter().map(|seq| (*seq, id)));
        while self.by_event.len() > REMEMBERED * 8 {
            self.by_event.pop_first();
        }
    }

    fn resting_on(&self, event: Seq) -> Option<&Finding> {
        let entry = self.entries.get(self.by_event.get(&event)?)?;
        Some(&entry.finding)
    }

    fn link_to_root(&self, draft: &mut Draft) {
        let Some(root) = draft.explained_by.and_then(|event| self.resting_on(event)) else {
            return;
        };
        if root.routine {
            return;
        }
        draft.finding.follows = Some(root.id);
        draft.finding.hint = root.hint.clone();
    }

    fn issue(&mut self, draft: Draft, incident: Incident, model: &Model) -> Id {
        self.issued += 1;
        let id = self.issued;
        let device = terminal(&draft.finding, model);
        let finding = Arc::new(Finding {
            id,
            device,
            mount: device.and_then(|device| device.named_from(model.own_mount).mount),
            host: self.host.clone(),
            boot_id: self.boot_id.clone(),
            incomplete: model.has_gap_since(draft.at),
            ..draft.finding
        });
        self.index(&finding.evidence, id);
        self.reports.push(Report::Finding(finding.clone()));
        self.by_incident.insert(incident.clone(), id);
        let entry = Entry {
            finding,
            incident,
            count: 1,
            latest: draft.at.time,
            pause: FIRST_TALLY,
            tally_due: false,
        };
        self.entries.insert(id, entry);
        id
    }

    fn forget_oldest(&mut self) {
        if self.entries.len() <= REMEMBERED {
            return;
        }
        let Some(&oldest) = self.entries.keys().next() else {
            return;
        };
        self.tally(oldest);
        if let Some(entry) = self.entries.remove(&oldest)
            && self.by_incident.get(&entry.incident) == Some(&oldest)
        {
            self.by_incident.remove(&entry.incident);
        }
    }

    /// The probes counted repeats of an event, which are repeats of the finding that it caused.
    pub fn folded(&mut self, of: Seq, count: u64, now: Time) {
        if let Some(id) = self.by_event.get(&of) {
            self.repeat(*id, count, now, now);
        }
    }

    fn repeat(&mut self, id: Id, count: u64, at: Time, now: Time) {
        if count == 0 {
            return;
        }
        let Some(entry) = self.entries.get_mut(&id) else {
            return;
        };
        entry.count = entry.count.saturating_add(count);
        entry.latest = entry.latest.max(at);
        if !entry.tally_due {
            entry.tally_due = true;
            self.tallies.insert((now + entry.pause, id));
            entry.pause = Span(entry.pause.0 * 2).min(INCIDENT);
        }
    }

    fn tally(&mut self, id: Id) {
        let Some(entry) = self.entries.get_mut(&id) else {
            return;
        };
        if !entry.tally_due {
            return;
        }
        entry.tally_due = false;
        let repeat = Repeat {
            finding: id,
            kind: entry.finding.kind,
            count: entry.count,
            time: entry.latest,
        };
        self.reports
            .push(Report::Repeat(entry.finding.clone(), repeat));
    }

    pub fn due(&self) -> Option<Time> {
        self.tallies.first().map(|(due, _)| *due)
    }

    pub fn advance(&mut self, now: Time) {
        while self.due().is_some_and(|due| due <= now)
            && let Some((_, id)) = self.tallies.pop_first()
        {
            self.tally(id);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trace::{Comm, Pgid, Pid, Sid, Stamp};

    fn second(number: u32) -> Stamp {
        Stamp {
            seq: Seq(number.into()),
            time: Time(0) + Span::millis(1000 * i64::from(number)),
        }
    }

    fn draft(at: u32, culprit: u32) -> Draft {
        let culprit = Who {
            pid: Pid(culprit),
            comm: Comm::default(),
            start: 0,
            ns_pid: None,
        };
        Draft::placed(second(at), Pgid(1), Sid(1), None).culprit(culprit)
    }

    fn ledger(drafts: impl IntoIterator<Item = Draft>) -> Ledger {
        let mut ledger = Ledger::default();
        for draft in drafts {
            let now = draft.at.time;
            ledger.enter("kind", draft, &Model::default(), now);
        }
        ledger.advance(Time(i64::MAX));
        ledger
    }

    #[test]
    fn the_same_thing_is_a_repeat_until_it_has_rested() {
        let reports = ledger([draft(1, 7), draft(2, 7), draft(3, 7), draft(70, 7)]).reports;
        let [
            Report::Finding(_),
            Report::Finding(again),
            Report::Repeat(_, repeat),
        ] = &reports[..]
        else {
            panic!("expected two findings and a tally");
        };
        assert_eq!((again.id, repeat.finding, repeat.count), (2, 1, 3));
    }

    #[test]
    fn a_consequence_takes_the_cure_of_a_root_that_is_not_routine() {
        for (routine, follows, hint) in [(false, Some(1), "root's"), (true, None, "own")] {
            let root = draft(1, 7).routine_if(routine).hint("root's");
            let reports = ledger([root, draft(2, 8).explained_by(second(1)).hint("own")]).reports;
            let consequence = reports[1].finding();
            assert_eq!(
                (consequence.follows, consequence.hint.as_str()),
                (follows, hint)
            );
        }
    }

    #[test]
    fn its_memory_is_bounded() {
        let ledger = ledger((1..5000).map(|number| draft(number, number)));
        assert_eq!(
            (ledger.entries.len(), ledger.by_incident.len()),
            (REMEMBERED, REMEMBERED)
        );
    }
}

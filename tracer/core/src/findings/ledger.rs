//! Numbers findings, counts their repeats, and links each to the one that explains it.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use rustc_hash::{FxHashMap, FxHashSet};

use super::{
    Draft, Finding, Repeat, Report,
    likeness::{Incident, Likeness},
    schedule::Kind,
};
use crate::{
    event::{Device, Header, Seq, Span, Text, Time},
    limits::INCIDENT,
    model::Model,
    words::origin::Provenance,
};

const REMEMBERED: usize = 512;

const FIRST_TALLY: Span = Span::millis(1000);
const MOST_PROGRAMS: usize = 3;
const MOST_EVIDENCE: usize = 64;

/// After this many that are alike, the rest count as repeats of the last.
const MOST_ALIKE: usize = 3;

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
    alike: bool,
}

#[derive(Default)]
pub struct Ledger {
    host: Text,
    boot_id: Text,
    issued: Id,
    entries: BTreeMap<Id, Entry>,
    by_incident: FxHashMap<Incident, Id>,
    by_likeness: FxHashMap<Likeness, Vec<Id>>,
    /// Findings that are alike stay apart, as somebody will pick among them by process.
    pub unfolded: bool,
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

fn programs(finding: &Finding, model: &Model) -> Vec<Provenance> {
    if !finding.chain.is_empty() {
        return Vec::new();
    }
    let involved = finding
        .culprit
        .iter()
        .chain(&finding.subjects)
        .take(MOST_EVIDENCE);
    Provenance::distinct(
        involved.map(|who| Provenance::of_who(model, *who)),
        MOST_PROGRAMS,
    )
}

impl Ledger {
    /// Ids go on rising from one run of the tracer to the next.
    pub fn begin(&mut self, header: &Header) {
        *self = Self {
            host: header.host.clone(),
            boot_id: header.boot_id.clone(),
            issued: self.issued,
            unfolded: self.unfolded,
            ..Self::default()
        };
    }

    pub fn enter(&mut self, kind: Kind, mut draft: Draft, model: &Model, now: Time) {
        // What follows from the tracer's own signals says nothing about the command.
        if model.ending.is_some_and(|(ending, _)| draft.at > ending) {
            return;
        }
        draft.finding.kind = kind;
        tidy(&mut draft.finding);
        self.link_to_root(&mut draft);
        let time = draft.at.time;
        let incident = Incident::of(&draft, self.unfolded);
        let likeness = Likeness::of(&draft.finding, model);
        let known = self
            .by_incident
            .get(&incident)
            .copied()
            .filter(|id| self.is_ongoing(*id, time));
        if let Some(id) = known.or_else(|| self.fold(likeness.as_ref()?, time)) {
            self.index(&draft.finding, id);
            self.repeat(id, draft.count, time, now);
            return;
        }
        let repeats = draft.count.saturating_sub(1);
        let id = self.issue(draft, incident, model);
        if let Some(likeness) = likeness
            && !self.unfolded
        {
            self.by_likeness.entry(likeness).or_default().push(id);
        }
        self.repeat(id, repeats, time, now);
        self.forget_oldest();
    }

    fn is_ongoing(&self, id: Id, time: Time) -> bool {
        self.entries
            .get(&id)
            .is_some_and(|entry| time - entry.latest < INCIDENT)
    }

    /// The finding that stands for one more of this likeness, once there are enough.
    fn fold(&mut self, likeness: &Likeness, time: Time) -> Option<Id> {
        let ids = self.by_likeness.get(likeness)?;
        let (last, count) = (*ids.last()?, ids.len());
        if !self.is_ongoing(last, time) {
            self.by_likeness.remove(likeness);
            return None;
        }
        if count < MOST_ALIKE {
            return None;
        }
        self.entries.get_mut(&last)?.alike = true;
        Some(last)
    }

    fn index(&mut self, finding: &Finding, id: Id) {
        for seq in &finding.evidence {
            // A routine finding explains nothing, and must not hide one that does.
            if !finding.routine || !self.by_event.contains_key(seq) {
                self.by_event.insert(*seq, id);
            }
        }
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
        draft.finding.addressee = root.addressee;
        draft.finding.immediate = root.immediate;
        draft.finding.routine |= draft.restates;
    }

    fn issue(&mut self, draft: Draft, incident: Incident, model: &Model) -> Id {
        self.issued += 1;
        let id = self.issued;
        let device = terminal(&draft.finding, model);
        let mut involved = draft.finding.subjects.iter().chain(&draft.finding.culprit);
        let owner = involved
            .find_map(|who| model.find(*who))
            .map(|process| model.owner(process));
        let finding = Arc::new(Finding {
            owner: owner.unwrap_or_default(),
            programs: programs(&draft.finding, model),
            id,
            device,
            mount: device.and_then(|device| device.named_from(model.own_mount).mount),
            host: self.host.clone(),
            boot_id: self.boot_id.clone(),
            incomplete: model.has_gap_since(draft.at),
            ..draft.finding
        });
        self.index(&finding, id);
        self.reports.push(Report::Finding(finding.clone()));
        self.by_incident.insert(incident.clone(), id);
        let entry = Entry {
            finding,
            incident,
            count: 1,
            latest: draft.at.time,
            pause: FIRST_TALLY,
            tally_due: false,
            alike: false,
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
        if self.by_likeness.len() > 2 * REMEMBERED {
            self.by_likeness.retain(|_, ids| ids.last() > Some(&oldest));
        }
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
            alike: entry.alike,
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
    use crate::event::{Comm, Pgid, Pid, Sid, Stamp, Who};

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

//! Numbers findings, counts their repeats, and links each to the one that explains it.

use std::{
    collections::{BTreeMap, BTreeSet},
    hash::BuildHasher,
    sync::Arc,
};

use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::{Draft, Finding, Repeat, Report};
use crate::{
    model::Model,
    trace::{Device, Header, Seq, Span, Text, Time},
};

const REMEMBERED: usize = 512;
/// After this long without a repeat, the same thing is a new incident.
const INCIDENT: Span = Span::millis(60_000);
const FIRST_TALLY: Span = Span::millis(1000);
const MOST_EVIDENCE: usize = 64;

struct Entry {
    finding: Arc<Finding>,
    key: u64,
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
    issued: u64,
    entries: BTreeMap<u64, Entry>,
    by_key: FxHashMap<u64, u64>,
    by_event: BTreeMap<Seq, u64>,
    tallies: BTreeSet<(Time, u64)>,
    pub reports: Vec<Report>,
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

    pub fn enter(&mut self, kind: &'static str, draft: Draft, model: &Model, now: Time) {
        let Draft {
            mut finding,
            at,
            explained_by,
            per_culprit,
            count,
        } = draft;
        let mut listed = FxHashSet::default();
        finding
            .subjects
            .retain(|subject| listed.insert(subject.key()));
        finding.evidence.sort_unstable();
        finding.evidence.dedup();
        finding.evidence.truncate(MOST_EVIDENCE);
        let subjects: Vec<_> = finding
            .subjects
            .iter()
            .filter(|_| !per_culprit)
            .map(|who| who.key())
            .collect();
        let culprit = finding.culprit.map(|who| who.key());
        let key = FxBuildHasher.hash_one((
            kind,
            finding.cause,
            finding.severity,
            finding.routine,
            culprit,
            subjects,
        ));
        let known = self.by_key.get(&key).copied().filter(|id| {
            self.entries
                .get(id)
                .is_some_and(|entry| at.time - entry.latest < INCIDENT)
        });
        let root = explained_by.and_then(|seq| self.entries.get(self.by_event.get(&seq)?));
        let root = root
            .map(|root| root.finding.clone())
            .filter(|root| !root.routine);
        let id = known.unwrap_or(self.issued + 1);
        for seq in &finding.evidence {
            self.by_event.insert(*seq, id);
        }
        while self.by_event.len() > REMEMBERED * 8 {
            self.by_event.pop_first();
        }
        if known.is_some() {
            return self.repeat(id, count, at.time, now);
        }
        if let Some(root) = root {
            (finding.follows, finding.hint) = (Some(root.id), root.hint.clone());
        }
        finding.device = terminal(&finding, model);
        finding.mount = finding
            .device
            .and_then(|device| device.named_from(model.own_mount).mount);
        let (host, boot_id, incomplete) = (
            self.host.clone(),
            self.boot_id.clone(),
            model.has_gap_since(at),
        );
        let finding = Arc::new(Finding {
            kind,
            id,
            host,
            boot_id,
            incomplete,
            ..finding
        });
        self.issued = id;
        self.reports.push(Report::Finding(finding.clone()));
        self.by_key.insert(key, id);
        self.entries.insert(
            id,
            Entry {
                finding,
                key,
                count: 1,
                latest: at.time,
                pause: FIRST_TALLY,
                tally_due: false,
            },
        );
        self.repeat(id, count.saturating_sub(1), at.time, now);
        if self.entries.len() > REMEMBERED
            && let Some(oldest) = self.entries.keys().next().copied()
        {
            self.tally(oldest);
            self.entries
                .remove(&oldest)
                .filter(|old| self.by_key.get(&old.key) == Some(&oldest))
                .map(|old| self.by_key.remove(&old.key));
        }
    }

    /// The probes counted repeats of an event, which are repeats of the finding that it caused.
    pub fn folded(&mut self, of: Seq, count: u64, now: Time) {
        if let Some(id) = self.by_event.get(&of) {
            self.repeat(*id, count, now, now);
        }
    }

    fn repeat(&mut self, id: u64, count: u64, at: Time, now: Time) {
        let Some(entry) = self.entries.get_mut(&id).filter(|_| count > 0) else {
            return;
        };
        (entry.count, entry.latest) = (entry.count.saturating_add(count), entry.latest.max(at));
        if !std::mem::replace(&mut entry.tally_due, true) {
            self.tallies.insert((now + entry.pause, id));
            entry.pause = Span(entry.pause.0 * 2).min(INCIDENT);
        }
    }

    fn tally(&mut self, id: u64) {
        let Some(entry) = self.entries.get_mut(&id).filter(|entry| entry.tally_due) else {
            return;
        };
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

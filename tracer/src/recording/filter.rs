//! Lets through the events of some processes, numbered afresh.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::redact::drop_arguments;
use crate::event::{Body, Event, Folded, Key, Mark, Pgid, Pid, Seq, Sid, Time, User, View};

/// Folded repeats are reported within a second of their event.
const FOLDABLE: usize = 4096;

#[derive(Default)]
pub struct Choice {
    /// The processes that were asked for. Of the others, only the program and the script stay.
    pub wanted: FxHashSet<Key>,
    pub has_all_arguments: bool,
    kept: FxHashSet<Key>,
    pids: FxHashSet<Pid>,
    pub evidence: FxHashSet<Seq>,
    /// These are kept whole. `None` keeps everything.
    pub sessions: Option<FxHashSet<Sid>>,
}

impl Choice {
    pub fn keep(&mut self, process: Key) {
        self.kept.insert(process);
        self.pids.insert(process.0);
    }

    fn has(&self, view: &View) -> bool {
        self.kept.contains(&view.who().key())
            || self
                .sessions
                .as_ref()
                .is_none_or(|sessions| sessions.contains(&view.sid))
    }
}

pub struct EventFilter<'a> {
    choice: &'a Choice,
    pub passed: Vec<Event>,
    /// The pids of which an event has been passed, and that have not been reaped.
    present: FxHashSet<Pid>,
    /// Names that wait for the first process of their user.
    users: FxHashMap<u32, User>,
    /// A snapshot's processes, until it is known which groups a dropped one ties.
    listing: Vec<Event>,
    tied_outside: FxHashSet<Pgid>,
    numbers: BTreeMap<Seq, Seq>,
    seq: Seq,
    /// The time of the latest event offered, until the run has ended.
    open: Option<Time>,
}

impl<'a> EventFilter<'a> {
    pub fn new(choice: &'a Choice) -> Self {
        Self {
            choice,
            passed: Vec::new(),
            present: FxHashSet::default(),
            users: FxHashMap::default(),
            listing: Vec::new(),
            tied_outside: FxHashSet::default(),
            numbers: BTreeMap::new(),
            seq: Seq(0),
            open: None,
        }
    }

    pub fn is_narrow(&self) -> bool {
        self.choice.sessions.is_some()
    }

    fn push(&mut self, time: Time, body: Body) {
        self.seq.0 += 1;
        self.passed.push(Event {
            seq: self.seq,
            time,
            body,
        });
    }

    fn pass(&mut self, mut event: Event) {
        if let Some(view) = event.body.process().copied() {
            self.present.insert(view.pid);
            if let Some(user) = self.users.remove(&view.uid) {
                self.push(event.time, Body::User(user));
            }
            if !self.choice.has_all_arguments && !self.choice.wanted.contains(&view.who().key()) {
                drop_arguments(&mut event.body);
            }
        }
        self.push(event.time, event.body);
        self.numbers.insert(event.seq, self.seq);
        if self.numbers.len() > FOLDABLE {
            self.numbers.pop_first();
        }
    }

    fn end_listing(&mut self) {
        for mut event in std::mem::take(&mut self.listing) {
            if let Body::Found(found) = &mut event.body {
                found.tied_outside |= self.tied_outside.contains(&found.process.pgid);
            }
            self.pass(event);
        }
        self.tied_outside.clear();
    }

    fn admits(&mut self, body: &Body) -> bool {
        let is_known = |pid: &Pid| {
            !self.is_narrow() || self.present.contains(pid) || self.choice.pids.contains(pid)
        };
        match body {
            Body::Tick(_) | Body::End(_) => false,
            Body::Moved(moved) => is_known(&moved.pid),
            Body::Inspection(inspection) => inspection.about.iter().any(is_known),
            Body::Setpgid(call) => {
                self.choice.has(&call.process) || call.target.iter().any(is_known)
            }
            Body::Reap(reap) => match reap.pid {
                Some(pid) => {
                    let was_known = is_known(&pid);
                    self.present.remove(&pid);
                    was_known
                }
                None => reap.by.iter().any(is_known),
            },
            body => body.process().is_none_or(|view| self.choice.has(view)),
        }
    }

    pub fn offer(&mut self, event: &Event) {
        self.open = Some(event.time);
        match &event.body {
            Body::User(user) => _ = self.users.insert(user.uid, user.clone()),
            Body::Found(found) if self.choice.has(&found.process) => {
                self.listing.push(event.clone())
            }
            Body::Found(found) if found.process.tied && !found.process.ended => {
                _ = self.tied_outside.insert(found.process.pgid)
            }
            Body::Found(_) => {}
            Body::Folded(folded) => {
                if let Some(of) = self.numbers.get(&folded.of).copied() {
                    self.push(event.time, Body::Folded(Folded { of, ..*folded }));
                }
            }
            body => {
                self.end_listing();
                if self.admits(body) || self.choice.evidence.contains(&event.seq) {
                    self.pass(event.clone());
                }
            }
        }
    }

    pub fn end_run(&mut self) {
        self.end_listing();
        if let Some(time) = self.open.take() {
            self.push(time, Body::End(Mark {}));
        }
        *self = Self {
            passed: std::mem::take(&mut self.passed),
            ..Self::new(self.choice)
        };
    }
}

//! What is known of the time between two runs of the tracer in one recording.
//!
//! A process that the next run does not list has not always ended: that run may trace other
//! processes.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    event::{Body, Device, Event, Header, Pid, Sid, Time, Who, unset},
    model::Model,
};

/// A time in which the recorder was down.
#[derive(Clone, Copy, Serialize, JsonSchema)]
pub struct Gap {
    /// The last event before it.
    pub from: Time,
    /// The first event after it.
    pub until: Time,
    /// The two runs are not of the same boot.
    #[serde(default, skip_serializing_if = "unset")]
    pub rebooted: bool,
}

/// One process across runs. A daemon can have the same pid and start time after a reboot.
/// They sort oldest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Identity {
    boot: u64,
    start: u64,
    pid: Pid,
}

/// A process was alive at the end of a run, and no later run shows it alive.
#[derive(Clone, Copy, Serialize, JsonSchema)]
pub struct Absence {
    /// When the last run that saw it alive ended.
    pub last_seen: Time,
    /// When it had certainly ended; null if it may have lived on untraced.
    pub gone_by: Option<Time>,
}

struct Missing {
    absence: Absence,
    run: Arc<Header>,
    who: Who,
    parent: Option<Who>,
    sid: Sid,
    tty: Option<Device>,
    uid: u32,
}

#[derive(Default)]
pub struct Downtime {
    missing: FxHashMap<Identity, Missing>,
    boot: u64,
    /// The time of the latest event, and the boot that it was in.
    latest: Option<(Time, u64)>,
    /// The present run has had an event; it has listed its processes.
    begun: bool,
    listed: bool,
    /// The starts of the runs that share a process with the present one, and so its pid namespace.
    linked: FxHashSet<Time>,
    /// The gap before the present run.
    pub gap: Option<Gap>,
}

impl Downtime {
    pub fn identify(&self, who: Who) -> Identity {
        Identity {
            boot: self.boot,
            start: who.start,
            pid: who.pid,
        }
    }

    /// Final only when the whole recording has been read.
    pub fn absence(&self, identity: Identity) -> Option<Absence> {
        self.missing.get(&identity).map(|missing| missing.absence)
    }

    /// The run with `header` has left `model` behind, and the one with `next` begins.
    pub fn change_run(&mut self, model: &Model, header: &Header, next: &Header) {
        let run = Arc::new(header.clone());
        for process in model.processes().filter(|process| process.is_alive()) {
            let missing = Missing {
                absence: Absence {
                    last_seen: model.now().time,
                    gone_by: None,
                },
                run: run.clone(),
                who: process.who,
                parent: model.process(process.ppid).map(|parent| parent.who),
                sid: process.sid,
                tty: process.terminal(),
                uid: process.uid,
            };
            self.missing.insert(self.identify(process.who), missing);
        }
        self.boot += u64::from(header.boot_id != next.boot_id);
        self.begun = false;
        self.listed = false;
        self.linked.clear();
    }

    /// The gap that an event at `time` ends, if it is the first of a later run.
    pub fn gap_before(&self, time: Time) -> Option<Gap> {
        if self.begun {
            return None;
        }
        let (from, boot) = self.latest?;
        Some(Gap {
            from,
            until: time,
            rebooted: boot != self.boot,
        })
    }

    /// Call it after the model has seen the event.
    pub fn observe(&mut self, model: &Model, header: &Header, event: &Event) {
        if !self.begun {
            self.gap = self.gap_before(event.time);
            self.begun = true;
        }
        self.latest = Some((event.time, self.boot));
        if self.missing.is_empty() {
            return;
        }
        if let Some(view) = event.body.process()
            && (model.alive(view.who()).is_some() || matches!(event.body, Body::Exit(_)))
            && let Some(found) = self.missing.remove(&self.identify(view.who()))
        {
            self.linked.insert(found.run.started);
        }
        if matches!(event.body, Body::SnapshotEnd(_)) && model.is_whole() && !self.listed {
            self.listed = true;
            self.find_ended(model, header, event.time);
        }
    }

    fn find_ended(&mut self, model: &Model, header: &Header, now: Time) {
        for (identity, missing) in &mut self.missing {
            // Recordings that were joined in the wrong order prove nothing.
            if missing.absence.gone_by.is_some() || now < missing.absence.last_seen {
                continue;
            }
            let has_ended = if identity.boot == self.boot {
                let same_pids = !header.nested && !missing.run.nested
                    || self.linked.contains(&missing.run.started);
                // One that is listed and still missing is a zombie.
                model.find(missing.who).is_some()
                    || same_pids && missing.would_be_listed(model, header)
            } else {
                header.host == missing.run.host && header.boot_id != missing.run.boot_id
            };
            if has_ended {
                missing.absence.gone_by = Some(now);
            }
        }
    }
}

impl Missing {
    /// Whether the snapshot in `model` would show it, were it alive.
    fn would_be_listed(&self, model: &Model, header: &Header) -> bool {
        let pid_is_reused = model.process(self.who.pid).is_some();
        if !header.partial || pid_is_reused {
            return true;
        }
        // The children of a traced process are traced, and a child cannot leave a parent that
        // lives.
        let parent_is_traced = self
            .parent
            .is_some_and(|parent| model.alive(parent).is_some());
        parent_is_traced && header.filters.admits(self.sid, self.tty, self.uid)
    }
}

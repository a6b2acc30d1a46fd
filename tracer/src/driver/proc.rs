//! The present state of the machine from `/proc` alone, which needs no root.

use anyhow::Result;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::{
    analysis::{Analysis, Policy},
    capture::{
        cgroup,
        clock::Clock,
        devpts, inspect,
        owners::Owners,
        requirements,
        snapshot::{self, Row},
    },
    event::{
        Body, Event, Filter, Header, Mark, Observable, Pid, Reason, Seq, Snapshot, View,
        inspection::{Inspection, Purpose},
        request::{Candidate, Holdings, Request, Sought},
    },
};

pub struct Present {
    pub rows: Vec<Row>,
    clock: Clock,
}

impl Present {
    pub fn scan() -> Result<Self> {
        requirements::own_proc()?;
        let clock = Clock::new();
        Ok(Self {
            rows: snapshot::scan(clock)?,
            clock,
        })
    }

    fn feed(&self, analysis: &mut Analysis, body: Body) {
        let seq = Seq(analysis.model.now().seq.0 + 1);
        analysis.feed(&Event {
            seq,
            time: self.clock.now(),
            body,
        });
    }

    /// Loads every process, since any may tie a group, but reads only the command lines that are
    /// `wanted`.
    pub fn analyse(&self, filter: Filter, wanted: impl Fn(&View) -> bool) -> Analysis {
        let needs_cgroups = filter.names_cgroup();
        let mut analysis = Analysis::new(filter, Policy::default());
        analysis.begin(&Header {
            // One look shows the present masks, and nothing that has happened.
            observes: Some(vec![Observable::InheritedMasks]),
            nested: requirements::nested(),
            boot_time: self.clock.boot,
            started: self.clock.now(),
            mount: devpts::own(),
            ..Header::default()
        });
        let mut owners = Owners::default();
        self.feed(
            &mut analysis,
            Body::Snapshot(Snapshot {
                reason: Reason::Start,
            }),
        );
        for mut found in snapshot::describe(&self.rows, |_| true, &wanted) {
            if needs_cgroups || wanted(&found.process) {
                found.cgroup = cgroup::of(found.process.pid);
            }
            if wanted(&found.process) {
                found.test = snapshot::test_name(found.process.pid);
            }
            if wanted(&found.process)
                && let Some(user) = owners.introduce(found.process.uid)
            {
                self.feed(&mut analysis, Body::User(user));
            }
            self.feed(&mut analysis, Body::Found(found));
        }
        self.feed(&mut analysis, Body::SnapshotEnd(Mark {}));
        analysis
    }

    /// With the command lines of the processes that the filters show.
    pub fn filtered(&self, filter: Filter) -> Analysis {
        let shown = filter.seen_from(devpts::own());
        let mut family: FxHashSet<_> = shown.roots().collect();
        for row in &self.rows {
            if family.contains(&row.view.ppid) {
                family.insert(row.view.pid);
            }
        }
        self.analyse(filter, |view| {
            (shown.pid.is_empty() || family.contains(&view.pid))
                && (!shown.names_cgroup() || shown.admits_cgroup(cgroup::of(view.pid).as_ref()))
                && shown.admits(view.sid, view.terminal(), view.uid)
        })
    }

    /// A question about these processes, which may lead to any other.
    pub fn request(&self, about: Vec<Pid>) -> Request {
        Request {
            candidates: self
                .rows
                .iter()
                .rev()
                .map(|row| Candidate::of(&row.view))
                .collect(),
            ..Request::of_waits(Purpose::User, about)
        }
    }

    pub fn inspect(&self, request: &Request) -> Inspection {
        inspect::inspect(request, self.clock)
    }

    pub fn search(&self, request: &Request, sought: &Sought) -> Holdings {
        inspect::search(request, sought, self.clock)
    }

    /// A model that has the inspection, and the command lines of `named` and of their ancestors in
    /// their sessions.
    pub fn with_inspection(
        &self,
        inspection: Inspection,
        named: impl IntoIterator<Item = Pid>,
    ) -> Analysis {
        let views: FxHashMap<_, _> = self
            .rows
            .iter()
            .map(|row| (row.view.pid, &row.view))
            .collect();
        let mut wanted = FxHashSet::default();
        for pid in named {
            let mut next = views.get(&pid);
            while let Some(view) = next.filter(|view| wanted.insert(view.pid)) {
                next = views
                    .get(&view.ppid)
                    .filter(|parent| parent.sid == view.sid);
            }
        }
        let mut analysis = self.analyse(Filter::default(), |view| wanted.contains(&view.pid));
        self.feed(&mut analysis, Body::Inspection(inspection.into()));
        analysis
    }
}

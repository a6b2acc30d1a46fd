//! The present state of the machine from `/proc` alone, which needs no root.

use anyhow::Result;
use rustc_hash::FxHashSet;

use crate::{
    analysis::Analysis,
    capture::{clock::Clock, devpts, requirements, snapshot},
    trace::{
        Body, Event, Filter, Header, Seq,
        event::{Mark, Reason, Snapshot},
    },
};

/// Loads every process, since any may tie a group, but reads only the command lines that `shown`
/// selects.
pub fn analyse(analysis: &mut Analysis, shown: Option<Filter>) -> Result<()> {
    requirements::own_proc()?;
    let mount = devpts::own();
    let shown = shown.map(|shown| shown.seen_from(mount));
    let clock = Clock::new();
    let rows = snapshot::scan(clock)?;
    let mut family: FxHashSet<_> = shown.and_then(|shown| shown.pid).into_iter().collect();
    for row in &rows {
        if family.contains(&row.view.ppid) {
            family.insert(row.view.pid);
        }
    }
    let found = snapshot::describe(
        &rows,
        |_| true,
        |view| {
            shown.is_some_and(|shown| {
                (shown.pid.is_none() || family.contains(&view.pid))
                    && shown.admits(view.sid, view.terminal(), view.uid)
            })
        },
    );
    let time = clock.now();
    analysis.begin(&Header {
        nested: requirements::nested(),
        boot_time: clock.boot,
        started: time,
        mount,
        ..Header::default()
    });
    let bodies = [Body::Snapshot(Snapshot {
        reason: Reason::Start,
    })]
    .into_iter()
    .chain(found.into_iter().map(Body::Found));
    for (seq, body) in (1..)
        .map(Seq)
        .zip(bodies.chain([Body::SnapshotEnd(Mark {})]))
    {
        analysis.feed(&Event { seq, time, body });
    }
    Ok(())
}

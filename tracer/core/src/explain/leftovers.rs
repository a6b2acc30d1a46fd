//! What a process has left running. Every rule about leftovers asks here.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use super::{Certainty, was_terminated};
use crate::{
    event::{Signal, Stamp, Stream, Who, inspection::Endpoint},
    limits::GRACE,
    model::{Answer, Model, Process, SharedSent},
};

/// The children of a process that has ended, and its descendants that had lost their parent. What
/// outlived a signal to a process in between is left out, because it counts as left by that one.
pub fn left_by(model: &Model, process: &Process) -> Vec<Who> {
    let is_its_own = |orphan: &Process| {
        let mut between = model
            .ancestors(orphan)
            .take_while(|link| link.who != process.who);
        !between.any(|link| was_terminated(model, link))
    };
    let mut orphans = process.orphans.clone();
    orphans.retain(|who| model.find(*who).is_some_and(is_its_own));
    orphans
}

/// Whether it was sent a signal to end, from shortly before `moment` on.
pub fn was_told_to_end(model: &Model, who: Who, moment: Stamp) -> Answer<&SharedSent> {
    model
        .history_since(who, moment.earlier_by(GRACE))
        .got(Signal::terminates)
}

/// Whether it runs with SIGHUP ignored, which `job` did not: `nohup` is between the two.
pub fn is_under_nohup(process: &Process, job: &Process) -> bool {
    process.began_ignoring(Signal::SIGHUP).is_some() && job.began_ignoring(Signal::SIGHUP).is_none()
}

/// Whether it had both left the session of `ancestor` and lost its parent before `moment`.
pub fn had_daemonised(model: &Model, process: &Process, ancestor: &Process, moment: Stamp) -> bool {
    let was_adopted = |link: &Process| model.history_of(link.who).adopted_before(moment).is_yes();
    let line = [process].into_iter().chain(model.ancestors(process));
    process.sid != ancestor.sid
        && line
            .take_while(|link| link.who != ancestor.who)
            .any(was_adopted)
}

/// The topmost ancestor that wrote to `stream`, and has been dead for a while.
pub fn ended_writer(model: &Model, holder: Who, stream: Stream) -> Option<&Process> {
    let ancestors = model.ancestors(model.alive(holder)?);
    ancestors
        .filter(|ancestor| ended_a_while_ago(model, ancestor) && ancestor.wrote_to(stream))
        .last()
}

/// Whether a source without probes found it or an ancestor adopted, a while ago. The process that left
/// it behind is then unknown.
pub fn was_left_unseen(model: &Model, holder: Who) -> bool {
    let is_old_orphan = |link: &Process| {
        link.found_adopted
            && link
                .born
                .is_some_and(|born| model.now().time - born.time >= GRACE)
    };
    model.alive(holder).is_some_and(|holder| {
        [holder]
            .into_iter()
            .chain(model.ancestors(holder))
            .any(is_old_orphan)
    })
}

/// What it left has had time to end by itself.
pub fn ended_a_while_ago(model: &Model, process: &Process) -> bool {
    process
        .end
        .as_ref()
        .is_some_and(|end| model.now().time - end.at.time >= GRACE)
}

/// The live processes among `left` and below them, parents first. The search ends at one that
/// is not `wanted`.
pub fn survivors<'a>(
    model: &'a Model,
    left: &[Who],
    wanted: impl Fn(&Process) -> bool,
) -> Vec<&'a Process> {
    let mut candidates: VecDeque<_> = left.iter().filter_map(|who| model.find(*who)).collect();
    let mut seen = FxHashSet::default();
    let mut found = Vec::new();
    while let Some(process) = candidates.pop_front() {
        if !seen.insert(process.who.key()) {
            continue;
        }
        if process.is_alive() && wanted(process) {
            found.push(process);
            candidates.extend(model.children(process.who.pid));
        } else if !process.is_alive() && !was_terminated(model, process) {
            candidates.extend(
                left_by(model, process)
                    .iter()
                    .filter_map(|who| model.find(*who)),
            );
        }
    }
    found
}

/// How it is known that the holder, or one of its ancestors, was reparented. Ancestors that it shares
/// with the waiter do not count. `None` if nothing shows that.
pub fn is_left_over(
    model: &Model,
    holder: Who,
    waiter: Who,
    awaited: Endpoint,
) -> Option<Certainty> {
    let (holder, waiter) = (model.find(holder)?, model.find(waiter)?);
    let is_apart =
        |link: &&Process| link.who != waiter.who && !model.descends_from(waiter, link.who);
    let line: Vec<_> = [holder]
        .into_iter()
        .chain(model.ancestors(holder))
        .take_while(is_apart)
        .collect();
    // Stages of one pipeline lose their shell together.
    let shares_fate = |link: &Process| {
        adoption(model, waiter).is_some()
            && link.ppid == waiter.ppid
            && link.pgid == waiter.pgid
            && !waiter.leads_session()
    };
    let adopted = line
        .iter()
        .filter(|link| !shares_fate(link))
        .filter_map(|link| adoption(model, link))
        .max();
    // A process makes the pipes that it reads, other than its stdin, for its own children. So a
    // younger holder that does not descend from it has fallen to init or to a subreaper.
    let top = line.last()?;
    let is_younger = (top.who.start, top.who.pid) > (waiter.who.start, waiter.who.pid);
    let has_fallen = model.process(top.ppid).is_some_and(|parent| {
        parent.who != waiter.who
            && (Model::is_init(parent.who) || top.ppid != waiter.ppid && top.sid != waiter.sid)
    });
    let was_adopted = top.creator.is_none() && awaited.descriptor != 0 && is_younger && has_fallen;
    adopted.or(was_adopted.then_some(Certainty::Inferred))
}

/// How it is known that its present parent did not fork it. Without history, a parent in another
/// session suggests that: a child is born into its parent's session, and only a leader has left it.
pub fn adoption(model: &Model, process: &Process) -> Option<Certainty> {
    if process.found_adopted {
        return Some(Certainty::Seen);
    }
    if let Some(creator) = process.creator {
        return (creator.pid != process.ppid).then_some(Certainty::Seen);
    }
    let has_foreign_parent = model
        .process(process.ppid)
        .is_some_and(|parent| parent.sid != process.sid);
    (has_foreign_parent && !process.leads_session()).then_some(Certainty::Inferred)
}

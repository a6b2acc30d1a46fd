//! What the inspection of a rule has to cover.

use rustc_hash::FxHashSet;

use crate::{
    event::{
        Pid, Stream, Time, Tty, Who,
        inspection::Purpose,
        request::{Candidate, Focus, Request},
    },
    explain,
    model::{Model, Process},
};

/// An inspection of the live processes among `left` and below them.
pub fn leftover_check(
    model: &Model,
    left: &[Who],
    outputs: FxHashSet<Stream>,
    due: Vec<(Pid, Time)>,
) -> Request {
    let leftovers = explain::survivors(model, left, |_| true);
    let leaders = leftovers
        .iter()
        .filter(|process| process.leads_session() && process.tty.is_some_and(Tty::is_pty))
        .map(|leader| leader.who.pid)
        .collect();
    let about = leftovers.iter().map(|process| process.who.pid).collect();
    Request {
        focus: Some(Focus {
            outputs,
            leaders,
            due,
        }),
        candidates: model
            .oldest_first()
            .into_iter()
            .rev()
            .map(|process| candidate(model, process))
            .collect(),
        ..Request::of_waits(Purpose::Rule, about)
    }
}

fn candidate(model: &Model, process: &Process) -> Candidate {
    Candidate {
        who: process.who,
        ppid: process.ppid,
        pgid: process.pgid,
        sid: process.sid,
        terminal: process.terminal(),
        in_foreground: model.in_foreground(process),
    }
}

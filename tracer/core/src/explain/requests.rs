//! What an inspection has to cover.

use rustc_hash::FxHashSet;

use crate::{
    event::{
        Pid, Stream, Time, Tty, Who,
        inspection::{Candidate, Focus, Purpose, Request},
    },
    explain,
    model::{Model, Process},
};

/// An inspection that may follow waits to any process of the model.
pub fn request(model: &Model, purpose: Purpose, about: Vec<Pid>) -> Request {
    Request {
        purpose,
        about,
        candidates: model
            .oldest_first()
            .into_iter()
            .rev()
            .map(candidate)
            .collect(),
        focus: None,
    }
}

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
        ..request(model, Purpose::Rule, about)
    }
}

fn candidate(process: &Process) -> Candidate {
    Candidate {
        who: process.who,
        ppid: process.ppid,
        terminal: process.terminal(),
    }
}

//! What an inspection is asked to look at.

use rustc_hash::FxHashSet;

use super::{Device, Pgid, Pid, Sid, Stream, Time, View, Who, inspection::Purpose};

/// What to inspect.
pub struct Request {
    pub purpose: Purpose,
    pub about: Vec<Pid>,
    /// For a rule: who may be followed to, as a child or a holder. Any other inspection may follow a
    /// wait to every process in `/proc`, and lists them itself if this is empty.
    pub candidates: Vec<Candidate>,
    /// Set for a rule. The processes asked about are then leftovers.
    pub focus: Option<Focus>,
    /// It may take another second to see whether a parent starts the same child again and again.
    pub watches_for_loops: bool,
    /// Paths and addresses are left out of the answer.
    pub hides_names: bool,
}

/// The only things that the rules want to know about leftovers. Nothing else is read or recorded.
pub struct Focus {
    /// The pipes and sockets that the processes which ended were writing to.
    pub outputs: FxHashSet<Stream>,
    /// The leftovers that lead a session on a pty.
    pub leaders: Vec<Pid>,
    /// The leftovers that no look has seen yet, each with the time at which one was due.
    pub due: Vec<(Pid, Time)>,
}

#[derive(Clone, Copy)]
pub struct Candidate {
    pub who: Who,
    pub ppid: Pid,
    pub pgid: Pgid,
    pub sid: Sid,
    pub terminal: Option<Device>,
    pub in_foreground: bool,
}

impl Candidate {
    pub fn of(view: &View) -> Self {
        Self {
            who: view.who(),
            ppid: view.ppid,
            pgid: view.pgid,
            sid: view.sid,
            terminal: view.terminal(),
            in_foreground: view.foreground == Some(view.pgid),
        }
    }
}

impl Request {
    /// An inspection that follows every wait of these processes to its end.
    pub fn of_waits(purpose: Purpose, about: Vec<Pid>) -> Self {
        Self {
            purpose,
            about,
            candidates: Vec::new(),
            focus: None,
            watches_for_loops: false,
            hides_names: false,
        }
    }
}

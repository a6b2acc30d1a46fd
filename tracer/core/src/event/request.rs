//! What an inspection is asked to look at.

use std::path::PathBuf;

use rustc_hash::FxHashSet;

use super::{
    Device, Pgid, Pid, Sid, Stream, Time, View, Who,
    inspection::{Inspection, Purpose},
};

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
    /// The stacks at the end of the first chain are read too, unless that is working or serving.
    pub reads_stacks: bool,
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
            reads_stacks: false,
        }
    }
}

#[derive(Clone)]
pub enum Sought {
    Port(u16),
    /// A file with a lock, a named pipe or a Unix socket.
    File(PathBuf),
}

/// What a search has found. The inspection is about all of these processes.
pub struct Holdings {
    pub inspection: Inspection,
    /// Those who listen there, or hold a lock or an end of a named pipe.
    pub holders: Vec<Who>,
    /// Those who only have the file open, or a connection from the port.
    pub users: Vec<Who>,
    /// Those who started near the file just before it was made, if nobody has it open.
    pub makers: Vec<Who>,
    /// There is a socket, although no process in sight has it.
    pub is_bound: bool,
    pub time_wait: bool,
    /// The descriptors of some processes could not be read.
    pub is_partial: bool,
    /// For a file: it is a Unix socket.
    pub is_socket: bool,
}

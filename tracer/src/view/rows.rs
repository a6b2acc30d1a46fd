//! The tree as a list of rows, searched and folded.

use rustc_hash::FxHashSet;

use crate::{
    output::tree::{Group, Process, Session, Tree},
    trace::{Key, Pgid, Sid},
};

/// What a row stands for, which stays the same while rows come and go around it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Id {
    Session(Sid),
    Group(Pgid),
    Process(Key),
}

/// Indexes into the tree.
#[derive(Clone, Copy)]
pub struct Row {
    pub id: Id,
    session: usize,
    group: Option<usize>,
    process: Option<usize>,
}

impl Row {
    pub fn parts(self, tree: &Tree) -> (&Session, Option<&Group>, Option<&Process>) {
        let session = &tree.sessions[self.session];
        let group = self.group.map(|index| &session.groups[index]);
        (
            session,
            group,
            group
                .zip(self.process)
                .map(|(group, index)| &group.processes[index]),
        )
    }
}

/// A search shows only the processes that match, and looks inside folds.
pub fn flatten(tree: &Tree, folded: &FxHashSet<Id>, search: &str) -> Vec<Row> {
    let needle = search.to_lowercase();
    let matches = |process: &Process| {
        needle.is_empty()
            || format!("{} {}", process.who.pid, process.command())
                .to_lowercase()
                .contains(&needle)
    };
    let is_open = |id| !needle.is_empty() || !folded.contains(&id);
    let mut rows = Vec::new();
    for (session_index, session) in tree.sessions.iter().enumerate() {
        let head = Row {
            id: Id::Session(session.sid),
            session: session_index,
            group: None,
            process: None,
        };
        let mut groups = Vec::new();
        for (group_index, group) in session.groups.iter().enumerate() {
            let head = Row {
                id: Id::Group(group.pgid),
                group: Some(group_index),
                ..head
            };
            let members = group
                .processes
                .iter()
                .enumerate()
                .filter(|(_, process)| matches(process));
            let mut members = members
                .map(|(index, process)| Row {
                    id: Id::Process(process.who.key()),
                    process: Some(index),
                    ..head
                })
                .peekable();
            if members.peek().is_some() {
                groups.push(head);
                groups.extend(members.take_while(|_| is_open(head.id)));
            }
        }
        if !groups.is_empty() {
            rows.push(head);
            rows.extend(groups.into_iter().take_while(|_| is_open(head.id)));
        }
    }
    rows
}

//! The tree as a list of rows: nested, searched and folded.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::{
    event::{Key, Pgid, Pid, Sid, Who},
    model::Model,
    output::tree::{Group, Process, Session, Tree},
};

/// Deeper rows are not indented any further.
const DEEPEST: usize = 12;

/// What a row stands for, which stays the same while rows come and go around it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Id {
    Session(Sid),
    Group(Pgid),
    Process(Key),
    /// The heading of the processes that have ended.
    Ended,
}

/// A process within its session, by its indexes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Member {
    group: usize,
    process: usize,
}

#[derive(Clone)]
pub enum Item {
    Session(usize),
    Group(usize, usize),
    Process(usize, Member),
    EndedHeading,
    Ended { who: Who, command: String },
}

#[derive(Clone)]
pub struct Row {
    pub id: Id,
    pub item: Item,
    pub depth: usize,
    pub has_children: bool,
}

impl Row {
    pub fn session<'a>(&self, tree: &'a Tree) -> Option<&'a Session> {
        match self.item {
            Item::Session(index) | Item::Group(index, _) | Item::Process(index, _) => {
                tree.sessions.get(index)
            }
            Item::EndedHeading | Item::Ended { .. } => None,
        }
    }

    pub fn group<'a>(&self, tree: &'a Tree) -> Option<&'a Group> {
        let (Item::Group(_, group) | Item::Process(_, Member { group, .. })) = self.item else {
            return None;
        };
        self.session(tree)?.groups.get(group)
    }

    pub fn process<'a>(&self, tree: &'a Tree) -> Option<&'a Process> {
        let Item::Process(_, member) = self.item else {
            return None;
        };
        self.group(tree)?.processes.get(member.process)
    }

    pub fn who(&self, tree: &Tree) -> Option<Who> {
        match self.item {
            Item::Ended { who, .. } => Some(who),
            _ => self.process(tree).map(|process| process.who),
        }
    }
}

/// The rows of one session, each under the one that it belongs to.
struct Nest {
    rows: Vec<Row>,
    children: FxHashMap<Id, Vec<usize>>,
}

impl Nest {
    fn add(&mut self, parent: Id, id: Id, item: Item) {
        self.children
            .entry(parent)
            .or_default()
            .push(self.rows.len());
        self.rows.push(Row {
            id,
            item,
            depth: 0,
            has_children: false,
        });
    }

    /// A process goes under its parent, and a group under the parent of its oldest member.
    fn of(index: usize, session: &Session, is_shown: impl Fn(&Process) -> bool) -> Self {
        let mut nest = Self {
            rows: Vec::new(),
            children: FxHashMap::default(),
        };
        let mut places: FxHashMap<Pid, (Key, Pgid)> = FxHashMap::default();
        for group in &session.groups {
            let shown = group.processes.iter().filter(|process| is_shown(process));
            places.extend(shown.map(|process| (process.who.pid, (process.who.key(), group.pgid))));
        }
        for (number, group) in session.groups.iter().enumerate() {
            let shown: Vec<_> = group
                .processes
                .iter()
                .enumerate()
                .filter(|(_, process)| places.contains_key(&process.who.pid))
                .collect();
            let Some((_, oldest)) = shown.first() else {
                continue;
            };
            let above = places
                .get(&oldest.ppid)
                .filter(|(_, pgid)| *pgid != group.pgid);
            let mut head =
                above.map_or(Id::Session(session.sid), |(parent, _)| Id::Process(*parent));
            if group.processes.len() > 1 {
                nest.add(head, Id::Group(group.pgid), Item::Group(index, number));
                head = Id::Group(group.pgid);
            }
            for (position, process) in shown {
                let parent = places
                    .get(&process.ppid)
                    .filter(|(_, pgid)| *pgid == group.pgid);
                let item = Item::Process(
                    index,
                    Member {
                        group: number,
                        process: position,
                    },
                );
                nest.add(
                    parent.map_or(head, |(parent, _)| Id::Process(*parent)),
                    Id::Process(process.who.key()),
                    item,
                );
            }
        }
        nest
    }

    fn flatten(&self, root: Id, is_open: impl Fn(Id) -> bool, out: &mut Vec<Row>) {
        let mut is_placed = vec![false; self.rows.len()];
        // Two groups can each hold the other's parent, and then neither is under the root.
        let tops = self
            .children
            .get(&root)
            .into_iter()
            .flatten()
            .copied()
            .chain(0..self.rows.len());
        for top in tops {
            let mut stack = vec![(top, 1, is_open(root))];
            while let Some((index, depth, is_visible)) = stack.pop() {
                if std::mem::replace(&mut is_placed[index], true) {
                    continue;
                }
                let row = &self.rows[index];
                let children = self.children.get(&row.id).map_or(&[][..], Vec::as_slice);
                if is_visible {
                    out.push(Row {
                        depth: DEEPEST.min(depth),
                        has_children: !children.is_empty(),
                        ..row.clone()
                    });
                }
                stack.extend(
                    children
                        .iter()
                        .rev()
                        .map(|child| (*child, depth + 1, is_visible && is_open(row.id))),
                );
            }
        }
    }
}

fn matches(who: Who, command: &str, search: &str) -> bool {
    format!("{} {command}", who.pid)
        .to_lowercase()
        .contains(&search.to_lowercase())
}

/// A search shows only the processes that match, and looks inside folds.
pub fn flatten(tree: &Tree, folded: &FxHashSet<Id>, search: &str) -> Vec<Row> {
    let mut rows = Vec::new();
    for (index, session) in tree.sessions.iter().enumerate() {
        let nest = Nest::of(index, session, |process| {
            search.is_empty() || matches(process.who, &process.command(), search)
        });
        let id = Id::Session(session.sid);
        if !nest.rows.is_empty() {
            rows.push(Row {
                id,
                item: Item::Session(index),
                depth: 0,
                has_children: true,
            });
            nest.flatten(
                id,
                |id| !search.is_empty() || !folded.contains(&id),
                &mut rows,
            );
        }
    }
    rows
}

/// The processes that have left the tree and match the search, latest first.
pub fn ended(
    model: &Model,
    search: &str,
    is_selected: impl Fn(&crate::model::Process) -> bool,
) -> Vec<Row> {
    let mut gone: Vec<_> = model
        .departed()
        .filter(|process| is_selected(process))
        .collect();
    gone.sort_by_key(|process| {
        std::cmp::Reverse((process.end.as_ref().map(|end| end.at), process.who.pid))
    });
    let row = |process: &crate::model::Process| {
        let who = process.who;
        let command =
            crate::output::tree::command(who, &process.program.args, process.program.truncated);
        matches(who, &command, search).then(|| Row {
            id: Id::Process(who.key()),
            item: Item::Ended { who, command },
            depth: 1,
            has_children: false,
        })
    };
    let mut rows: Vec<_> = gone.into_iter().filter_map(row).collect();
    if !rows.is_empty() {
        rows.insert(
            0,
            Row {
                id: Id::Ended,
                item: Item::EndedHeading,
                depth: 0,
                has_children: false,
            },
        );
    }
    rows
}

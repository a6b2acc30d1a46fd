//! What the view shows, and what is selected in it.

use ratatui::layout::Rect;
use rustc_hash::FxHashSet;

use super::{
    board::{Board, Entry},
    rows::{self, Id, Row},
};
use crate::{
    event::{Body, Event, Who},
    model::{Model, Process},
    output::{describe, style::clock, tree::Tree},
};

#[derive(Clone, Copy, PartialEq)]
pub enum Pane {
    Tree,
    Findings,
}

/// What the keys are being typed into.
#[derive(Clone, Copy, PartialEq)]
pub enum Prompt {
    Search,
    Time,
}

/// Where the panes were last drawn, for the mouse.
#[derive(Clone, Copy, Default)]
pub struct Areas {
    pub tree: Rect,
    pub findings: Rect,
    pub first_finding: usize,
}

pub struct State {
    pub tree: Tree,
    pub rows: Vec<Row>,
    pub findings: Vec<Entry>,
    pub pane: Pane,
    pub row: usize,
    pub finding: usize,
    /// The first row on the screen.
    pub top: usize,
    pub detail_scroll: u16,
    pub folded: FxHashSet<Id>,
    pub search: String,
    pub prompt: Option<Prompt>,
    pub time: String,
    /// It takes the place of the status, until the next key.
    pub complaint: Option<String>,
    /// The columns that the lists are scrolled sideways.
    pub shift: u16,
    /// The selected process's events, if they are shown in place of its story.
    pub events: Option<Vec<String>>,
    pub mouse: bool,
    pub areas: Areas,
    ended: Vec<Row>,
    /// The search has changed, so its first match is to be selected.
    pub is_search_new: bool,
    pub help: bool,
    pub routine: bool,
    pub is_replay: bool,
}

impl State {
    pub fn new(is_replay: bool, routine: bool) -> Self {
        Self {
            tree: Tree {
                sessions: Vec::new(),
                incomplete: false,
                lost: 0,
                gap: None,
            },
            rows: Vec::new(),
            findings: Vec::new(),
            pane: Pane::Findings,
            row: 0,
            finding: 0,
            top: 0,
            detail_scroll: 0,
            folded: FxHashSet::default(),
            search: String::new(),
            prompt: None,
            time: String::new(),
            complaint: None,
            shift: 0,
            events: None,
            mouse: true,
            areas: Areas::default(),
            ended: Vec::new(),
            is_search_new: false,
            help: false,
            routine,
            is_replay,
        }
    }

    /// Takes in a new moment. The selection stays on its item, or on the newest finding.
    pub fn update(&mut self, model: &Model, board: &Board, selected: impl Fn(&Process) -> bool) {
        let chosen = match self.findings.get(self.finding..) {
            Some([entry, _newer, ..]) => Some(entry.finding.id),
            _ => None,
        };
        self.findings = board.shown(self.routine);
        let place = self
            .findings
            .iter()
            .position(|entry| Some(entry.finding.id) == chosen);
        self.finding = place.unwrap_or(self.findings.len().saturating_sub(1));
        let troubled: FxHashSet<_> = self
            .findings
            .iter()
            .map(|entry| entry.finding.sid)
            .collect();
        self.ended = if self.search.is_empty() {
            Vec::new()
        } else {
            rows::ended(model, &self.search, &selected)
        };
        self.tree = Tree::new(model, 0, selected);
        self.tree
            .sessions
            .sort_by_key(|session| (!troubled.contains(&session.sid), session.tty.is_none()));
        self.relist();
        if std::mem::take(&mut self.is_search_new)
            && let Some(first) = self
                .rows
                .iter()
                .position(|row| row.who(&self.tree).is_some())
        {
            self.row = first;
        }
    }

    /// Call it after `update`. `events` has the latest first.
    pub fn update_events<'a>(&mut self, events: impl Iterator<Item = &'a Event>) {
        const MOST: usize = 200;
        let who = self.selected_process();
        let Some(lines) = &mut self.events else {
            return;
        };
        let is_its_own = |event: &&Event| {
            let sender = if let Body::Signal(signal) = &event.body {
                signal.sender.as_ref()
            } else {
                None
            };
            event
                .body
                .process()
                .into_iter()
                .chain(sender)
                .any(|view| Some(view.who()) == who)
        };
        let line = |event: &Event| format!("{} {}", clock(event.time), describe(&event.body));
        *lines = events.filter(is_its_own).take(MOST).map(line).collect();
    }

    pub fn relist(&mut self) {
        let chosen = self.rows.get(self.row).map(|row| row.id);
        self.rows = rows::flatten(&self.tree, &self.folded, &self.search);
        self.rows.extend(self.ended.iter().cloned());
        let place = self.rows.iter().position(|row| Some(row.id) == chosen);
        self.row = place.unwrap_or(self.row.min(self.rows.len().saturating_sub(1)));
    }

    /// With no finding to select, the keys belong to the tree.
    pub fn focus(&self) -> Pane {
        if self.findings.is_empty() {
            Pane::Tree
        } else {
            self.pane
        }
    }

    pub fn selected_finding(&self) -> Option<&Entry> {
        if self.focus() != Pane::Findings {
            return None;
        }
        self.findings.get(self.finding)
    }

    pub fn selected_process(&self) -> Option<Who> {
        if self.focus() != Pane::Tree {
            return None;
        }
        self.rows.get(self.row)?.who(&self.tree)
    }

    pub fn step(&mut self, by: isize) {
        self.pane = self.focus();
        let (place, length) = match self.pane {
            Pane::Tree => (&mut self.row, self.rows.len()),
            Pane::Findings => (&mut self.finding, self.findings.len()),
        };
        *place = place
            .saturating_add_signed(by)
            .min(length.saturating_sub(1));
        self.detail_scroll = 0;
    }

    pub fn toggle_fold(&mut self) {
        if self.focus() != Pane::Tree {
            return;
        }
        let Some(row) = self.rows.get(self.row) else {
            return;
        };
        // A row with nothing under it folds the one that it is under.
        let holder =
            |above: &Row| above.has_children && (above.id == row.id || above.depth < row.depth);
        let Some(index) = self.rows[..=self.row].iter().rposition(holder) else {
            return;
        };
        let id = self.rows[index].id;
        self.row = index;
        if !self.folded.remove(&id) {
            self.folded.insert(id);
        }
        self.relist();
    }
}

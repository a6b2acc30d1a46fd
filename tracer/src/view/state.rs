//! What the view shows, and what is selected in it.

use rustc_hash::FxHashSet;

use super::{
    board::{Board, Entry},
    rows::{self, Id, Row},
};
use crate::{
    model::{Model, Process},
    output::tree::Tree,
    trace::Who,
};

#[derive(Clone, Copy, PartialEq)]
pub enum Pane {
    Tree,
    Findings,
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
    pub typing: bool,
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
            typing: false,
            help: false,
            routine,
            is_replay,
        }
    }

    /// Takes in a new moment. The selection stays on its item, or on the newest finding.
    pub fn update(&mut self, model: &Model, board: &Board, selected: impl Fn(&Process) -> bool) {
        let chosen = self
            .findings
            .get(self.finding)
            .filter(|_| self.finding + 1 < self.findings.len())
            .map(|entry| entry.finding.id);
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
        self.tree = Tree::new(model, 0, selected);
        self.tree
            .sessions
            .sort_by_key(|session| (!troubled.contains(&session.sid), session.tty.is_none()));
        self.relist();
    }

    pub fn relist(&mut self) {
        let chosen = self.rows.get(self.row).map(|row| row.id);
        self.rows = rows::flatten(&self.tree, &self.folded, &self.search);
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
        Some(self.rows.get(self.row)?.parts(&self.tree).2?.who)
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
        let (session, group, _) = row.parts(&self.tree);
        let id = group.map_or(Id::Session(session.sid), |group| Id::Group(group.pgid));
        self.row = self.rows[..=self.row]
            .iter()
            .rposition(|row| row.id == id)
            .unwrap_or(self.row);
        if !self.folded.remove(&id) {
            self.folded.insert(id);
        }
        self.relist();
    }
}

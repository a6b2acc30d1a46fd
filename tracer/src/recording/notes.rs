//! What the user should know about a file, although it could be read.

use std::collections::BTreeSet;

/// A hostile file could give rise to any number.
const MOST: usize = 20;
/// In characters. A note may name two files.
const LONGEST: usize = 500;

#[derive(Clone, Default)]
pub struct Notes(BTreeSet<String>);

impl Notes {
    pub fn add(&mut self, note: &str) {
        if self.0.len() < MOST {
            self.0.insert(note.chars().take(LONGEST).collect());
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }
}

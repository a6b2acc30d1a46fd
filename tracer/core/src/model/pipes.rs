//! Who last had each pipe for its standard input.

use std::mem;

use rustc_hash::FxHashMap;

use crate::event::{Stream, Who};

/// A pipe is forgotten after between one and two times as many newer ones.
const GENERATION: usize = 2048;

#[derive(Clone, Default)]
pub struct Readers {
    young: FxHashMap<Stream, Who>,
    old: FxHashMap<Stream, Who>,
}

impl Readers {
    pub fn note(&mut self, input: Stream, reader: Who) {
        if !matches!(input, Stream::Pipe(_)) {
            return;
        }
        if self.young.len() == GENERATION {
            self.old = mem::take(&mut self.young);
        }
        self.young.insert(input, reader);
    }

    pub fn of(&self, pipe: Stream) -> Option<Who> {
        self.young
            .get(&pipe)
            .or_else(|| self.old.get(&pipe))
            .copied()
    }
}

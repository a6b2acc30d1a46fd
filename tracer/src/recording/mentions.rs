//! Finds the pieces in which a word occurs, without parsing them.

use std::{io::Read, num::NonZero, ops::RangeInclusive, sync::Mutex, thread};

use memchr::memmem::Finder;

use super::{piece::Piece, source};

const MOST_THREADS: usize = 4;
const CHUNK: usize = 128 << 10;

/// A piece that cannot be read counts too, so that its damage is reported.
fn mentions(piece: &Piece, word: &Finder<'_>) -> bool {
    let Ok(mut input) = source::decode(piece.input()) else {
        return true;
    };
    let overlap = word.needle().len();
    let mut buffer = vec![0; overlap + CHUNK];
    loop {
        let end = match input.read(&mut buffer[overlap..]) {
            Ok(0) => return piece.opening.is_none(),
            Ok(length) => overlap + length,
            Err(_) => return !piece.label.is_being_written,
        };
        buffer[overlap..end].make_ascii_lowercase();
        if word.find(&buffer[..end]).is_some() {
            return true;
        }
        buffer.copy_within(end - overlap..end, 0);
    }
}

/// The search goes forwards to the first mention, and then backwards to the last.
struct Search {
    unread: std::ops::Range<usize>,
    found: Vec<usize>,
}

impl Search {
    fn next(&mut self) -> Option<usize> {
        match &self.found[..] {
            [] => self.unread.next(),
            found if found.iter().any(|index| *index >= self.unread.end) => None,
            _ => self.unread.next_back(),
        }
    }
}

/// The first and the last piece that have `word`, in any case. It must be in lower case itself.
pub fn span(pieces: &[Piece], word: &[u8]) -> Option<RangeInclusive<usize>> {
    let search = Mutex::new(Search {
        unread: 0..pieces.len(),
        found: Vec::new(),
    });
    let word = Finder::new(word);
    let work = || -> Option<()> {
        loop {
            let index = search.lock().ok()?.next()?;
            if mentions(&pieces[index], &word) {
                search.lock().ok()?.found.push(index);
            }
        }
    };
    let threads = thread::available_parallelism()
        .map_or(1, NonZero::get)
        .min(MOST_THREADS);
    thread::scope(|scope| {
        // A thread that cannot be started leaves its work to this one.
        (1..threads).for_each(|_| _ = thread::Builder::new().spawn_scoped(scope, work));
        work();
    });
    let found = search.into_inner().ok()?.found;
    Some(*found.iter().min()?..=*found.iter().max()?)
}

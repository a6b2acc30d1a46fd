//! Puts the pieces of a directory or an archive in order, with one copy of each.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{notes::Notes, piece::Piece};
use crate::event::Seq;

/// Sorts the runs by the numbers in the names, and the pieces of a run by their first events. So
/// a copy under another number comes to lie next to its original.
fn sorted(mut pieces: Vec<Piece>) -> Vec<Piece> {
    pieces.sort_by_key(|piece| piece.number);
    let mut ranks = FxHashMap::default();
    let mut key = (0, Seq(0));
    let mut keyed = Vec::new();
    for (index, piece) in pieces.into_iter().enumerate() {
        // A piece with no opening stays behind the one before it.
        if let Some(opening) = piece.opening {
            key = (*ranks.entry(opening.run).or_insert(index + 1), opening.seq);
        }
        keyed.push(((key, piece.opening.is_none()), piece));
    }
    keyed.sort_by_key(|(key, _)| *key);
    keyed.into_iter().map(|(_, piece)| piece).collect()
}

fn note_copy(notes: &mut Notes, copy: &str, original: &str) {
    notes.add(&if copy == original {
        format!("{copy} is there more than once; it counts once")
    } else {
        format!("passed over {copy}: it is a copy of {original}")
    });
}

pub fn arrange(pieces: Vec<Piece>, notes: &mut Notes) -> Vec<Piece> {
    let readable: FxHashMap<_, _> = pieces
        .iter()
        .filter(|piece| piece.opening.is_some())
        .map(|piece| (piece.number, piece.label.name.clone()))
        .collect();
    let mut kept: Vec<Piece> = Vec::new();
    for mut piece in sorted(pieces) {
        if piece.opening.is_none() {
            match readable.get(&piece.number) {
                Some(original) => note_copy(notes, &piece.label.name, original),
                None => kept.push(piece),
            }
            continue;
        }
        let Some(twin) = kept.last_mut().filter(|last| last.opening == piece.opening) else {
            kept.push(piece);
            continue;
        };
        let number = twin.number.min(piece.number);
        if !twin.label.is_being_written
            && (piece.label.is_being_written || piece.quality() > twin.quality())
        {
            std::mem::swap(twin, &mut piece);
        }
        twin.number = number;
        note_copy(notes, &piece.label.name, &twin.label.name);
    }
    // A copy does not stand for the piece whose number it has taken.
    let numbers: FxHashSet<_> = kept.iter().map(|piece| piece.number).collect();
    for piece in &mut kept {
        piece.label.follows_gap = piece.number > 1 && !numbers.contains(&(piece.number - 1));
    }
    kept
}

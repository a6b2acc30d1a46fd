//! The names of the files of a rotated recording: numbered pieces in one directory.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

pub fn name(number: u64, compressed: bool) -> String {
    format!(
        "piece-{number:08}.jsonl{}",
        if compressed { ".zst" } else { "" }
    )
}

/// The number, and what follows it.
fn split(path: &Path) -> Option<(u64, &str)> {
    let rest = path.file_name()?.to_str()?.strip_prefix("piece-")?;
    let (number, suffix) = rest.split_at(rest.find(|next: char| !next.is_ascii_digit())?);
    Some((number.parse().ok()?, suffix))
}

/// A piece keeps its number when somebody copies or compresses it, as in `piece-1.jsonl.xz`.
pub fn number(path: &Path) -> Option<u64> {
    let (number, suffix) = split(path)?;
    suffix.contains(".jsonl").then_some(number)
}

/// False for a copy that somebody has set aside under a longer name.
pub fn may_be_deleted(path: &Path) -> bool {
    matches!(
        split(path),
        Some((_, ".jsonl" | ".jsonl.zst" | ".jsonl.gz"))
    )
}

/// The pieces in a directory with their numbers, oldest first. Other files are not ours.
pub fn list(directory: &Path) -> io::Result<Vec<(u64, PathBuf)>> {
    let mut pieces = Vec::new();
    for entry in fs::read_dir(directory)? {
        let path = entry?.path();
        pieces.extend(number(&path).map(|number| (number, path)));
    }
    pieces.sort();
    Ok(pieces)
}

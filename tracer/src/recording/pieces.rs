//! The files of a rotated recording: numbered pieces in one directory.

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

pub fn number(path: &Path) -> Option<u64> {
    let (number, suffix) = path
        .file_name()?
        .to_str()?
        .strip_prefix("piece-")?
        .split_once(".jsonl")?;
    if !matches!(suffix, "" | ".zst" | ".gz") {
        return None;
    }
    number.parse().ok()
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

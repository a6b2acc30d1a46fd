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

/// The pieces in a directory with their numbers, oldest first. Other files are not ours.
pub fn list(directory: &Path) -> io::Result<Vec<(u64, PathBuf)>> {
    let mut pieces = Vec::new();
    for entry in fs::read_dir(directory)? {
        let path = entry?.path();
        let number = path.file_name().and_then(|name| {
            let (number, suffix) = name
                .to_str()?
                .strip_prefix("piece-")?
                .split_once(".jsonl")?;
            number
                .parse()
                .ok()
                .filter(|_| matches!(suffix, "" | ".zst" | ".gz"))
        });
        pieces.extend(number.map(|number| (number, path)));
    }
    pieces.sort();
    Ok(pieces)
}

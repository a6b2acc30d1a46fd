//! A tar of a directory of pieces.

use std::{
    fs::File,
    io::{self, Cursor, Read, Seek},
    path::PathBuf,
};

use anyhow::{Context, Result, ensure};

use super::{
    pieces,
    source::{self, Input},
};
use crate::text::safe::Safe;

const MAGIC_AT: usize = 257;
const MAGIC: &[u8] = b"ustar";
/// A small compressed archive could otherwise fill the disk.
const MOST_BYTES: u64 = 4 << 30;
const MOST_PIECES: usize = 900;

/// Keeps what is read through it.
struct Tap {
    input: Input,
    seen: Vec<u8>,
}

impl Read for Tap {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.input.read(buffer)?;
        self.seen.extend_from_slice(&buffer[..length]);
        Ok(length)
    }
}

fn has_magic(input: &mut Tap) -> io::Result<bool> {
    let mut text = source::decompress(Box::new(input.take(1 << 20)))?;
    let mut head = [0; MAGIC_AT + MAGIC.len()];
    text.read_exact(&mut head[..1])?;
    // A live trace may be slow to bring more.
    if head[0] == b'{' {
        return Ok(false);
    }
    text.read_exact(&mut head[1..])?;
    Ok(head.ends_with(MAGIC))
}

/// Whether it is a tar, and the whole input again.
pub fn sniff(input: Input) -> (bool, Input) {
    let mut tap = Tap {
        input,
        seen: Vec::new(),
    };
    // The reader meets the same error, and names it better.
    let is_tar = has_magic(&mut tap).unwrap_or(false);
    (is_tar, Box::new(Cursor::new(tap.seen).chain(tap.input)))
}

/// The pieces, oldest first, in files that have no name. Nothing is unpacked by its own path.
pub fn unpack(input: Input) -> Result<Vec<(PathBuf, File)>> {
    let mut archive = tar::Archive::new(source::decompress(input)?.take(MOST_BYTES));
    let mut pieces: Vec<(PathBuf, File)> = Vec::new();
    let damaged =
        "the archive is damaged, cut short, or over the limit of 4 GiB; unpack it with tar";
    for entry in archive.entries()? {
        let mut entry = entry.ok().context(damaged)?;
        let path = entry.path()?.into_owned();
        if pieces::number(&path).is_none() || entry.header().entry_type() != tar::EntryType::Regular
        {
            continue;
        }
        ensure!(
            pieces.len() < MOST_PIECES,
            "the archive has more than {MOST_PIECES} pieces"
        );
        if let Some((first, _)) = pieces.first() {
            ensure!(
                first.parent() == path.parent(),
                "the archive has two recordings, with {} and {}; unpack it, and name one",
                Safe::path(first),
                Safe::path(&path)
            );
        }
        let mut file = tempfile::tempfile().context("cannot create a temporary file")?;
        io::copy(&mut entry, &mut file).context("cannot unpack the archive")?;
        file.rewind()?;
        pieces.push((path, file));
    }
    ensure!(
        !pieces.is_empty(),
        "it is an archive with no pieces of a recording in it"
    );
    pieces.sort_by_key(|(path, _)| pieces::number(path));
    Ok(pieces)
}

//! A tar of a directory of pieces.

use std::{
    fs::File,
    io::{self, Cursor, Read, Seek, Write},
    path::{Component, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result, ensure};

use super::{
    names,
    piece::{Piece, Store},
    source::{self, Input},
};
use crate::event::safe::Safe;

const MAGIC_AT: usize = 257;
const MAGIC: &[u8] = b"ustar";
/// A small compressed archive could otherwise fill the disk.
const MOST_BYTES: u64 = 4 << 30;
const END_MARK: u64 = 1024;
const MOST_PIECES: usize = 100_000;
const DAMAGED: &str = "the archive is damaged, cut short, or over the limit of 4 GiB";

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

/// Appends an entry to `file`. The flag is false if the archive fails within the entry.
fn copy(entry: &mut tar::Entry<impl Read>, file: &Arc<File>) -> io::Result<(Store, bool)> {
    let kind = entry.header().entry_type();
    if !kind.is_file() && !kind.is_contiguous() && !kind.is_gnu_sparse() {
        return Ok((Store::Nowhere("it is not a regular file"), true));
    }
    let mut out = &**file;
    let start = out.stream_position()?;
    let mut end = start;
    let mut buffer = [0; 1 << 14];
    // A sparse entry grows when it is read, so the limit is checked here too.
    while end < MOST_BYTES
        && let Ok(length @ 1..) = entry.read(&mut buffer)
    {
        out.write_all(&buffer[..length])?;
        end += length as u64;
    }
    let is_whole = end - start == entry.size();
    Ok((Store::Part(file.clone(), start..end), is_whole))
}

/// The pieces, as parts of one file that has no name. Nothing is unpacked by its own path.
///
/// What follows damage in the archive is lost. A last piece that cannot be read stands for it.
pub fn unpack(name: &str, input: Input) -> Result<Vec<Piece>> {
    let mut archive = tar::Archive::new(source::decompress(input)?.take(MOST_BYTES));
    // Zeros mark the end of an archive, and `cat` may have put another one after them.
    archive.set_ignore_zeros(true);
    let file = Arc::new(tempfile::tempfile().context("cannot create a temporary file")?);
    let mut pieces = Vec::new();
    let mut first: Option<PathBuf> = None;
    let mut is_whole = true;
    let mut unpacked_to = 0;
    for entry in archive.entries()? {
        let Ok(mut entry) = entry else {
            is_whole = false;
            break;
        };
        unpacked_to = entry.raw_file_position() + entry.header().entry_size().unwrap_or(0);
        let path: PathBuf = entry
            .path()?
            .components()
            .filter(|part| *part != Component::CurDir)
            .collect();
        let Some(number) = names::number(&path) else {
            continue;
        };
        ensure!(
            pieces.len() < MOST_PIECES,
            "the archive has more than {MOST_PIECES} pieces"
        );
        let first = first.get_or_insert_with(|| path.clone());
        ensure!(
            first.parent() == path.parent(),
            "the archive has two recordings, with {} and {}; unpack it, and name one",
            Safe::path(first),
            Safe::path(&path)
        );
        let store;
        (store, is_whole) = copy(&mut entry, &file).context("cannot unpack the archive")?;
        let name = format!("{name}: {}", Safe::path(&path));
        pieces.push(Piece::new(name, number, store));
        if !is_whole {
            break;
        }
    }
    // An archive that was cut between two entries lacks the two blocks of zeros at its end.
    let unread = archive.into_inner().limit();
    is_whole &= unread > 0 && MOST_BYTES - unread >= unpacked_to.saturating_add(END_MARK);
    ensure!(is_whole || !pieces.is_empty(), DAMAGED);
    ensure!(
        !pieces.is_empty(),
        "it is an archive with no pieces of a recording in it"
    );
    if !is_whole {
        let rest = format!("The rest of {name}");
        pieces.push(Piece::new(rest, u64::MAX, Store::Nowhere(DAMAGED)));
    }
    Ok(pieces)
}

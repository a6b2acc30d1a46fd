//! Saves a stream in a temporary file, for a question that reads it more than once.

use std::{
    fs::File,
    io::{self, Read, Write},
    sync::{Arc, OnceLock},
};

use anyhow::{Context, Result, bail};

use super::{
    reader::{Label, Reader},
    source::Input,
};

/// Writes to `copy` what is read through it.
struct Tee {
    input: Input,
    copy: File,
    failure: Arc<OnceLock<String>>,
}

impl Read for Tee {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let copied = self.input.read(buffer).and_then(|length| {
            self.copy.write_all(&buffer[..length])?;
            Ok(length)
        });
        if let Err(error) = &copied
            && error.kind() != io::ErrorKind::Interrupted
        {
            _ = self.failure.set(error.to_string());
        }
        copied
    }
}

/// The stream is parsed as it is copied, so an endless one that is no recording cannot fill the
/// disk. The copy stops soon after the first fault. Whoever reads the copy reports that fault.
pub fn save(label: &Label, input: Input) -> Result<File> {
    let file = tempfile::tempfile().context("cannot create a temporary file")?;
    let failure = Arc::new(OnceLock::new());
    let tee = Tee {
        input,
        copy: file.try_clone()?,
        failure: failure.clone(),
    };
    let mut reader = Reader::of_stream(label.clone(), Box::new(tee));
    while let Ok(Some(_)) = reader.next() {}
    if let Some(cause) = failure.get() {
        bail!("cannot save {} in a temporary file: {cause}", label.name);
    }
    Ok(file)
}

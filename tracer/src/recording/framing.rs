//! Cuts a stream into records: one a line, or spread over lines as `jq .` prints them.

use std::io::{self, BufRead, BufReader, Read};

use anyhow::{Context, Result, bail, ensure};

use super::source::Input;

/// The most bytes in a line or a record, and the most blank ones in a row, after decompression.
pub const MAX_RECORD: usize = 1 << 20;
pub const MAX_NESTING: usize = 32;

pub struct Records {
    input: BufReader<Input>,
    record: Vec<u8>,
    lines: u64,
    /// The line on which the latest record began.
    pub line: u64,
    /// The input stopped in the middle of a line, a record or a compressed block.
    pub cut_short: bool,
}

/// How deep in brackets a scan of JSON is.
#[derive(Default)]
struct Nesting {
    depth: usize,
    quoted: bool,
    escaped: bool,
}

impl Nesting {
    fn scan(&mut self, bytes: &[u8]) -> Result<()> {
        for byte in bytes {
            match byte {
                _ if self.escaped => self.escaped = false,
                b'\\' => self.escaped = self.quoted,
                b'"' => self.quoted = !self.quoted,
                b'{' | b'[' if !self.quoted => {
                    self.depth += 1;
                    ensure!(
                        self.depth <= MAX_NESTING,
                        "it nests deeper than the limit of {MAX_NESTING}"
                    );
                }
                b'}' | b']' if !self.quoted => self.depth = self.depth.saturating_sub(1),
                _ => {}
            }
        }
        Ok(())
    }
}

impl Records {
    pub fn new(input: BufReader<Input>) -> Self {
        Self {
            input,
            record: Vec::new(),
            lines: 0,
            line: 0,
            cut_short: false,
        }
    }

    /// False if the next record may be long in coming.
    pub fn has_line_at_hand(&self) -> bool {
        memchr::memchr(b'\n', self.input.buffer()).is_some()
    }

    /// Adds a line to the record. False at the end of the input.
    fn read_line(&mut self) -> Result<bool> {
        let before = self.record.len();
        let room = MAX_RECORD + 1 - self.record.len();
        self.lines += 1;
        match self
            .input
            .by_ref()
            .take(room as u64)
            .read_until(b'\n', &mut self.record)
        {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => self.cut_short = true,
            result => _ = result.with_context(|| format!("cannot read line {}", self.lines))?,
        }
        if self.record.len() > MAX_RECORD {
            bail!(
                "line {}: a record or a blank stretch is longer than the limit of 1 MiB",
                self.line
            );
        }
        Ok(self.record.len() > before)
    }

    /// The next record, and whether it is the last and may be only the start of one.
    pub fn next(&mut self) -> Result<Option<(&[u8], bool)>> {
        self.record.clear();
        let start = loop {
            let start = self.record.len();
            self.line = self.lines + 1;
            if self.cut_short || !self.read_line()? {
                return Ok(None);
            }
            // `jq -s` wraps the records in an array.
            if !matches!(self.record[start..].trim_ascii(), b"" | b"[" | b"]") {
                break start;
            }
        };
        let line = self.line;
        let mut nesting = Nesting::default();
        if self.record[start..].trim_ascii() == b"{" {
            let mut scanned = start;
            loop {
                nesting
                    .scan(&self.record[scanned..])
                    .with_context(|| format!("line {line}"))?;
                scanned = self.record.len();
                if nesting.depth == 0 || !self.read_line()? {
                    break;
                }
            }
        } else if memchr::memchr2_iter(b'{', b'[', &self.record).count() > MAX_NESTING {
            nesting
                .scan(&self.record[start..])
                .with_context(|| format!("line {line}"))?;
        }
        let open = nesting.depth > 0 && self.lines > line || !self.record.ends_with(b"\n");
        let record = self.record[start..].trim_ascii();
        Ok(Some((record.strip_suffix(b",").unwrap_or(record), open)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each record with its line, and a `?` if it may be cut.
    fn frame(text: String) -> Result<Vec<String>> {
        let mut records = Records::new(BufReader::new(Box::new(io::Cursor::new(text))));
        let mut framed = Vec::new();
        while let Some((bytes, may_be_cut)) = records.next()? {
            let text = String::from_utf8_lossy(bytes).replace('\n', "");
            framed.push(format!(
                "{}:{text}{}",
                records.line,
                if may_be_cut { "?" } else { "" }
            ));
        }
        Ok(framed)
    }

    #[test]
    fn brackets_in_strings_end_no_record() {
        let text = ["[", "{", r#""a": "}\"}""#, "},", "", "{}", "]", ""].join("\n");
        assert_eq!(frame(text).unwrap(), [r#"2:{"a": "}\"}"}"#, "6:{}"]);
    }

    #[test]
    fn only_an_unfinished_last_record_may_be_cut() {
        assert_eq!(frame("{}\n{\"a".into()).unwrap(), ["1:{}", "2:{\"a?"]);
        assert_eq!(frame("{\n1\n".into()).unwrap(), ["1:{1?"]);
    }

    #[test]
    fn size_and_depth_are_limited() {
        assert!(frame(" ".repeat(MAX_RECORD + 1)).is_err());
        assert!(frame("[".repeat(MAX_NESTING + 1)).is_err());
    }
}

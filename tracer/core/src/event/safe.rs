//! The one place where text that a process or a file supplied is made safe to show.

use std::{
    fmt::{self, Write},
    os::unix::ffi::OsStrExt,
    path::Path,
};

/// Whether a character can move the cursor, start an escape sequence, reorder text or hide it.
pub fn is_dangerous(character: char) -> bool {
    character.is_control()
        || matches!(
            character,
            '\u{ad}' | '\u{61c}' | '\u{180e}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}'
                | '\u{2060}'..='\u{206f}' | '\u{feff}' | '\u{fff9}'..='\u{fffb}' | '\u{e0000}'..='\u{e007f}'
        )
}

/// Whether the `[` of `##[` is at this index. GitHub Actions and Azure Pipelines take that for a command,
/// anywhere in a line of a log.
pub fn opens_log_command(text: &str, index: usize) -> bool {
    text.as_bytes()[..=index].ends_with(b"##[")
}

/// Shows bytes with every dangerous or invalid one as a backslash escape.
pub struct Safe<'a>(pub &'a [u8]);

impl<'a> Safe<'a> {
    pub fn text(text: &'a str) -> Self {
        Self(text.as_bytes())
    }

    pub fn path(path: &'a Path) -> Self {
        Self(path.as_os_str().as_bytes())
    }
}

impl fmt::Display for Safe<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            for (index, character) in chunk.valid().char_indices() {
                match character {
                    _ if opens_log_command(chunk.valid(), index) => out.write_str("\\x5b")?,
                    '\n' => out.write_str("\\n")?,
                    _ if !is_dangerous(character) => out.write_char(character)?,
                    _ if character.is_ascii() => write!(out, "\\x{:02x}", u32::from(character))?,
                    _ => write!(out, "{}", character.escape_unicode())?,
                }
            }
            chunk
                .invalid()
                .iter()
                .try_for_each(|byte| write!(out, "\\x{byte:02x}"))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_what_a_terminal_would_act_on() {
        let hostile = b"\x1b[2J\n\xc2\x9b\xe2\x80\xae\xff\xc3\xa9";
        assert_eq!(Safe(hostile).to_string(), r"\x1b[2J\n\u{9b}\u{202e}\xffé");
    }
}

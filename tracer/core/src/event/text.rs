//! Names and arguments: bytes that a process chose.
//!
//! `Display` is always safe for a terminal. JSON keeps every byte: one that is not part of valid
//! UTF-8 becomes the private-use character U+F700 plus its value.

use std::{
    borrow::Cow,
    convert::Infallible,
    fmt::{self, Write},
    str::FromStr,
    sync::Arc,
};

use super::{json_string, safe::Safe};

const ESCAPE_BASE: u32 = 0xf700;

fn escaped_byte(character: char) -> Option<u8> {
    u8::try_from(u32::from(character).checked_sub(ESCAPE_BASE)?)
        .ok()
        .filter(|byte| *byte >= 0x80)
}

struct Lossless<'a>(&'a [u8]);

impl fmt::Display for Lossless<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let escape = |out: &mut fmt::Formatter<'_>, bytes: &[u8]| {
            let mut escapes = bytes
                .iter()
                .filter_map(|byte| char::from_u32(ESCAPE_BASE + u32::from(*byte)));
            escapes.try_for_each(|character| out.write_char(character))
        };
        for chunk in self.0.utf8_chunks() {
            if chunk.valid().is_ascii() {
                out.write_str(chunk.valid())?;
            } else {
                for character in chunk.valid().chars() {
                    // A real character of the escape range goes byte by byte, to stay distinct.
                    match escaped_byte(character) {
                        Some(_) => escape(out, character.encode_utf8(&mut [0; 4]).as_bytes())?,
                        None => out.write_char(character)?,
                    }
                }
            }
            escape(out, chunk.invalid())?;
        }
        Ok(())
    }
}

fn original(text: &str) -> Cow<'_, [u8]> {
    if text.is_ascii() {
        return text.as_bytes().into();
    }
    let mut bytes = Vec::with_capacity(text.len());
    for character in text.chars() {
        match escaped_byte(character) {
            Some(byte) => bytes.push(byte),
            None => bytes.extend(character.encode_utf8(&mut [0; 4]).as_bytes()),
        }
    }
    bytes.into()
}

/// Untrusted text of any length.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Text(Arc<[u8]>);

impl Text {
    pub fn new(bytes: impl AsRef<[u8]>) -> Self {
        Self(bytes.as_ref().into())
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// What follows the last slash.
    pub fn file_name(&self) -> &[u8] {
        self.0
            .rsplit(|byte| *byte == b'/')
            .next()
            .unwrap_or_default()
    }
}

/// A process's name, which the kernel cuts to 15 bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Comm([u8; 16]);

impl Comm {
    pub fn new(bytes: &[u8]) -> Self {
        let mut comm = [0; 16];
        for (to, from) in comm[..15]
            .iter_mut()
            .zip(bytes.iter().take_while(|byte| **byte != 0))
        {
            *to = *from;
        }
        Self(comm)
    }

    pub fn bytes(&self) -> &[u8] {
        self.0.split(|byte| *byte == 0).next().unwrap_or_default()
    }
}

macro_rules! untrusted {
    ($($type:ident $what:literal;)*) => {$(
        impl fmt::Display for $type {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                Safe(self.bytes()).fmt(out)
            }
        }

        impl FromStr for $type {
            type Err = Infallible;
            fn from_str(text: &str) -> Result<Self, Infallible> {
                Ok(Self::new(&original(text)[..]))
            }
        }

        json_string!($type, $what, |value| Lossless(value.bytes()));
    )*};
}

untrusted! {
    Text "untrusted text; U+F780 to U+F7FF stand for the raw bytes 0x80 to 0xFF";
    Comm "a process's name, untrusted; U+F780 to U+F7FF stand for the raw bytes 0x80 to 0xFF";
}

/// A command line, with quotes around the arguments that need them.
pub fn command_line(args: &[Text], truncated: bool) -> String {
    let quote = |arg: &Text| match arg.to_string() {
        plain if plain.is_empty() || plain.contains([' ', '\'']) => {
            format!("'{}'", plain.replace('\'', r"'\''"))
        }
        plain => plain,
    };
    args.iter()
        .map(quote)
        .chain(truncated.then(|| "[cut short]".into()))
        .collect::<Vec<_>>()
        .join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #[test]
        fn json_keeps_every_byte(head: Vec<u8>, middle in "[\u{f770}-\u{f810}a\u{202e}]*", tail: Vec<u8>) {
            let text = Text::new([&head, middle.as_bytes(), &tail].concat());
            let json = serde_json::to_string(&text).unwrap();
            assert_eq!(serde_json::from_str::<Text>(&json).unwrap(), text);
        }
    }
}

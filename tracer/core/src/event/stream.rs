//! What a descriptor leads to.

use std::{fmt, str::FromStr};

use super::json_string;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Stream {
    /// Also where the trace does not say.
    #[default]
    Closed,
    Null,
    Terminal,
    /// A terminal with O_NONBLOCK.
    NonblockingTerminal,
    Pipe(u32),
    Socket(u32),
    Other,
}

/// Descriptors 0 to 2.
pub type Streams = [Stream; 3];

impl Stream {
    pub fn is_terminal(self) -> bool {
        matches!(self, Self::Terminal | Self::NonblockingTerminal)
    }

    /// Whether it has another end, which sees when it is closed.
    pub fn is_channel(self) -> bool {
        matches!(self, Self::Pipe(_) | Self::Socket(_))
    }
}

impl fmt::Display for Stream {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Closed => out.write_str("closed"),
            Self::Null => out.write_str("null"),
            Self::Terminal => out.write_str("tty"),
            Self::NonblockingTerminal => out.write_str("tty:nonblocking"),
            Self::Pipe(inode) => write!(out, "pipe:{inode}"),
            Self::Socket(inode) => write!(out, "socket:{inode}"),
            Self::Other => out.write_str("other"),
        }
    }
}

impl FromStr for Stream {
    type Err = std::num::ParseIntError;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(match text.split_once(':').unwrap_or((text, "")) {
            ("closed", _) => Self::Closed,
            ("null", _) => Self::Null,
            ("tty", "nonblocking") => Self::NonblockingTerminal,
            ("tty", _) => Self::Terminal,
            ("pipe", inode) => Self::Pipe(inode.parse()?),
            ("socket", inode) => Self::Socket(inode.parse()?),
            _ => Self::Other,
        })
    }
}

json_string!(
    Stream,
    "closed, null, tty, tty:nonblocking, pipe:INODE, socket:INODE or other"
);

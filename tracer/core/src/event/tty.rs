//! Terminals and their modes.

use std::{fmt, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Mount, json_string};

/// A terminal's device number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tty {
    major: u32,
    minor: u32,
}

const PTS_MAJOR: u32 = 136;

/// Name, major and first minor, from the kernel's `devices.txt`. The first match names a device.
const FAMILIES: &[(&str, u32, u32)] = &[
    ("pts/", PTS_MAJOR, 0),
    ("ttyS", 4, 64),
    ("ttyUSB", 188, 0),
    ("ttyACM", 166, 0),
    ("ttyAMA", 204, 64),
    ("tty", 4, 0),
    ("hvc", 229, 0),
];

impl Tty {
    pub fn new(major: u32, minor: u32) -> Option<Self> {
        (major != 0).then_some(Self { major, minor })
    }

    pub fn pts(index: u32) -> Self {
        Self {
            major: PTS_MAJOR,
            minor: index,
        }
    }

    /// From the kernel's internal `dev_t`.
    pub fn from_kernel(device: u32) -> Option<Self> {
        Self::new(device >> 20, device & 0xf_ffff)
    }

    pub fn to_kernel(self) -> u32 {
        self.major << 20 | self.minor
    }

    pub fn is_pty(self) -> bool {
        self.major == PTS_MAJOR
    }
}

impl fmt::Display for Tty {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match FAMILIES
            .iter()
            .find(|(_, major, first)| self.major == *major && self.minor >= *first)
        {
            Some((name, _, first)) => write!(out, "{name}{}", self.minor - first),
            None => write!(out, "{}:{}", self.major, self.minor),
        }
    }
}

impl FromStr for Tty {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if let Ok(index) = text.parse() {
            return Ok(Self::pts(index));
        }
        let text = text.strip_prefix("/dev/").unwrap_or(text);
        let by_name = FAMILIES.iter().find_map(|(name, major, first)| {
            let (_, number) = text
                .split_at_checked(name.len())
                .filter(|(head, _)| head.eq_ignore_ascii_case(name))?;
            Self::new(*major, first.checked_add(number.parse().ok()?)?)
        });
        let by_number = || {
            let (major, minor) = text.split_once(':')?;
            Self::new(major.parse().ok()?, minor.parse().ok()?)
        };
        by_name
            .or_else(by_number)
            .ok_or("expected a terminal such as pts/3, /dev/ttyS0 or 4:65")
    }
}

json_string!(Tty, "a terminal, such as pts/3, ttyS0 or major:minor");

/// One terminal of the machine: a pty's number means something only within its mount.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Device {
    pub tty: Tty,
    /// `None` if it is unknown, or if this is no pty.
    pub mount: Option<Mount>,
}

impl Device {
    /// Whether nothing known tells the two apart.
    pub fn may_be(self, other: Self) -> bool {
        self.tty == other.tty
            && (self.mount == other.mount || self.mount.is_none() || other.mount.is_none())
    }

    /// Whether the two are known to be one.
    pub fn is(self, other: Self) -> bool {
        self == other && (self.mount.is_some() || !self.tty.is_pty())
    }

    /// A bare pts/N means the one in the mount `own`.
    pub fn seen_from(self, own: Option<Mount>) -> Self {
        if !self.tty.is_pty() {
            return self;
        }
        Self {
            mount: self.mount.or(own),
            ..self
        }
    }

    /// As somebody whose /dev/pts is `own` names it: with its mount only if that is another.
    pub fn named_from(self, own: Option<Mount>) -> Self {
        if own.is_none() || self.mount == own {
            Self {
                mount: None,
                ..self
            }
        } else {
            self
        }
    }
}

impl fmt::Display for Device {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.mount {
            Some(mount) => write!(out, "{}@{mount}", self.tty),
            None => self.tty.fmt(out),
        }
    }
}

impl FromStr for Device {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let Some((tty, mount)) = text.split_once('@') else {
            return Ok(Self {
                tty: text.parse()?,
                mount: None,
            });
        };
        let mount = mount
            .parse()
            .map_err(|_| "expected a number after the @, as `tracer tree` prints it")?;
        Ok(Self {
            tty: tty.parse()?,
            mount: Some(mount),
        })
    }
}

json_string!(
    Device,
    "a terminal, such as pts/3; pts/0@57 is in the devpts mount 57"
);

/// The `c_iflag`, `c_oflag` and `c_lflag` of `struct termios`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Modes {
    pub input: u32,
    pub output: u32,
    pub local: u32,
}

impl Modes {
    pub fn has_signal_keys(self) -> bool {
        self.local & libc::ISIG != 0
    }

    pub fn has_line_mode(self) -> bool {
        self.local & libc::ICANON != 0
    }

    /// The modes whose loss a person notices, and whether each is on.
    pub fn switches(self) -> [(&'static str, bool); 4] {
        [
            ("echo", self.local & libc::ECHO != 0),
            ("line mode", self.has_line_mode()),
            ("signal keys", self.has_signal_keys()),
            ("output processing", self.output & libc::OPOST != 0),
        ]
    }

    /// The switches that are on here and off in `other`.
    pub fn lost_in(self, other: Self) -> Vec<&'static str> {
        let pairs = self.switches().into_iter().zip(other.switches());
        pairs
            .filter(|((_, here), (_, there))| *here && !there)
            .map(|((name, _), _)| name)
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_lead_back_to_their_devices() {
        for (name, major, minor) in [
            ("pts/300", 136, 300),
            ("ttyS1", 4, 65),
            ("tty2", 4, 2),
            ("5:1", 5, 1),
        ] {
            assert_eq!(Tty::new(major, minor).unwrap().to_string(), name);
            assert_eq!(name.parse().ok(), Tty::new(major, minor));
        }
    }
}

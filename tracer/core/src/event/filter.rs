//! Which processes to report.

use std::{fmt, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Cgroup, Device, Mount, Pid, Sid, Text, unset};

/// Which processes to report. A process must match every filter that is given.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Filter {
    /// Only these processes and their descendants; repeat it or use commas
    #[serde(skip_serializing_if = "unset", with = "as_one")]
    #[schemars(with = "Pids")]
    pub pid: Vec<Pids>,
    /// Only this session
    #[serde(skip_serializing_if = "unset")]
    pub sid: Option<Sid>,
    /// Only processes on this terminal, such as pts/3 or 3
    #[serde(skip_serializing_if = "unset")]
    pub tty: Option<Device>,
    /// Only processes with this real user, by name or number
    #[serde(skip_serializing_if = "unset")]
    pub uid: Option<u32>,
    /// Only processes in this systemd unit, such as nginx or session-4.scope
    #[serde(skip_serializing_if = "unset")]
    pub unit: Option<Text>,
    /// Only processes in the container whose id begins with this
    #[serde(skip_serializing_if = "unset")]
    pub container: Option<Text>,
}

/// One pid or several.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Pids {
    One(Pid),
    Several(Vec<Pid>),
}

impl Pids {
    fn new(pids: Vec<Pid>) -> Self {
        match pids[..] {
            [only] => Self::One(only),
            _ => Self::Several(pids),
        }
    }

    pub fn all(&self) -> &[Pid] {
        match self {
            Self::One(pid) => std::slice::from_ref(pid),
            Self::Several(pids) => pids,
        }
    }
}

/// Between commas or blanks, as `pgrep` and `pidof` print them.
impl FromStr for Pids {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let words = text
            .split([',', ' ', '\n', '\t'])
            .filter(|word| !word.is_empty());
        match words.map(str::parse).collect::<Result<Vec<_>, _>>() {
            Ok(pids) if !pids.is_empty() => Ok(Self::new(pids)),
            _ => Err("expected a pid, or several with commas"),
        }
    }
}

/// JSON does not show how the pids were typed.
mod as_one {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use super::Pids;

    pub fn serialize<S: Serializer>(words: &[Pids], out: S) -> Result<S::Ok, S::Error> {
        Pids::new(words.iter().flat_map(Pids::all).copied().collect()).serialize(out)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Pids>, D::Error> {
        Ok(Option::deserialize(input)?.into_iter().collect())
    }
}

impl Filter {
    pub fn is_empty(&self) -> bool {
        self.pid.is_empty() && !self.names_place() && !self.names_cgroup()
    }

    /// Whether it has a condition that the probes can test.
    pub fn names_place(&self) -> bool {
        self.sid.is_some() || self.tty.is_some() || self.uid.is_some()
    }

    pub fn names_cgroup(&self) -> bool {
        self.unit.is_some() || self.container.is_some()
    }

    pub fn roots(&self) -> impl Iterator<Item = Pid> {
        self.pid.iter().flat_map(Pids::all).copied()
    }

    /// A bare pts/N means the one in the mount `own`.
    pub fn seen_from(&self, own: Option<Mount>) -> Self {
        Self {
            tty: self.tty.map(|device| device.seen_from(own)),
            ..self.clone()
        }
    }

    /// Whether `sid`, `tty` and `uid` hold.
    pub fn admits(&self, sid: Sid, tty: Option<Device>, uid: u32) -> bool {
        self.sid.is_none_or(|only| only == sid)
            && self
                .tty
                .is_none_or(|only| tty.is_some_and(|tty| only.may_be(tty)))
            && self.uid.is_none_or(|only| only == uid)
    }

    pub fn admits_cgroup(&self, cgroup: Option<&Cgroup>) -> bool {
        let Some(cgroup) = cgroup else {
            return !self.names_cgroup();
        };
        self.unit
            .as_ref()
            .is_none_or(|unit| cgroup.is_in_unit(unit))
            && self
                .container
                .as_ref()
                .is_none_or(|id| cgroup.is_in_container(id))
    }
}

/// As it was typed.
impl fmt::Display for Filter {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut flags: Vec<_> = self.roots().map(|pid| format!("--pid {pid}")).collect();
        flags.extend(self.sid.map(|sid| format!("--sid {sid}")));
        flags.extend(self.tty.map(|tty| format!("--tty {tty}")));
        flags.extend(self.uid.map(|uid| format!("--uid {uid}")));
        flags.extend(self.unit.iter().map(|unit| format!("--unit {unit}")));
        flags.extend(self.container.iter().map(|id| format!("--container {id}")));
        out.write_str(&flags.join(" "))
    }
}

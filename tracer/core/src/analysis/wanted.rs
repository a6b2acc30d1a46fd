//! The process that somebody asks about, in their own words.

use std::{ffi::OsStr, os::unix::ffi::OsStrExt};

use anyhow::{Result, bail};

use crate::{
    event::{Comm, Pid, Text, Who, command::script, safe::Safe},
    model::Process,
};

#[derive(Clone)]
pub enum Wanted {
    /// With its start time, if the pid has had several users.
    Pid(Pid, Option<u64>),
    Name(Text),
}

/// How well a process fits. Only the best fit counts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    CommandLine,
    FormerName,
    Script,
    Name,
}

impl Wanted {
    pub fn parse(text: &OsStr) -> Result<Self> {
        if text.as_bytes().starts_with(b"%") {
            let job = Safe(text.as_bytes());
            bail!(
                "only your shell knows the job {job}; ask it for the pid: `tracer why $(jobs -p \
                 {job})` in bash, or see `jobs -l`"
            );
        }
        if text.is_empty() {
            bail!("the name of the process is empty; give a pid or a name");
        }
        let pid = text.to_str().and_then(|text| match text.split_once('@') {
            Some((pid, start)) => Some(Self::Pid(pid.parse().ok()?, Some(start.parse().ok()?))),
            None => Some(Self::Pid(text.parse().ok()?, None)),
        });
        Ok(pid.unwrap_or_else(|| Self::Name(Text::new(text.as_bytes()))))
    }

    pub fn names(&self, who: Who) -> bool {
        match self {
            Self::Pid(pid, start) => {
                who.pid == *pid && start.is_none_or(|start| start == who.start)
            }
            Self::Name(name) => who
                .comm
                .bytes()
                .eq_ignore_ascii_case(Comm::new(name.bytes()).bytes()),
        }
    }

    /// Lower-case text that every record of such a process has, as the recorder writes it.
    pub fn word(&self) -> Option<Vec<u8>> {
        let name = match self {
            Self::Pid(pid, _) => return Some(format!("\"pid\":{pid},").into_bytes()),
            Self::Name(name) => Comm::new(name.bytes()),
        };
        // JSON escapes other bytes, and the words of a command line stand apart there.
        let plain = name
            .bytes()
            .split(|byte| !byte.is_ascii_alphanumeric() && !b"._-".contains(byte));
        plain
            .max_by_key(|part| part.len())
            .filter(|part| !part.is_empty())
            .map(<[u8]>::to_ascii_lowercase)
    }

    /// The same as `fit`, of a process of which only this is known.
    pub fn fit_of(&self, who: Who, args: &[Text]) -> Option<Fit> {
        if self.names(who) {
            return Some(Fit::Name);
        }
        let Self::Name(name) = self else { return None };
        let name = name.bytes();
        if script(args).is_some_and(|script| {
            script.file_name().eq_ignore_ascii_case(name) || script.bytes() == name
        }) {
            return Some(Fit::Script);
        }
        let line = args.iter().map(Text::bytes).collect::<Vec<_>>().join(&b' ');
        memchr::memmem::find(&line, name).map(|_| Fit::CommandLine)
    }

    pub fn fit(&self, process: &Process) -> Option<Fit> {
        let fit = self.fit_of(process.who, &process.program.args);
        let Self::Name(name) = self else { return fit };
        let name = name.bytes();
        let is_it = |former: &Comm| former.bytes().eq_ignore_ascii_case(Comm::new(name).bytes());
        let mut own = process
            .program
            .lineage()
            .take_while(|program| program.who == process.who);
        if process.former_names.iter().any(is_it)
            || own.any(|program| {
                script(&program.args).is_some_and(|script| script.file_name() == name)
            })
        {
            return fit.max(Some(Fit::FormerName));
        }
        fit
    }
}

impl std::fmt::Display for Wanted {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Pid(pid, None) => pid.fmt(out),
            Self::Pid(pid, Some(start)) => write!(out, "{pid}@{start}"),
            Self::Name(name) => name.fmt(out),
        }
    }
}

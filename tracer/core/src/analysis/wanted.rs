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

    pub fn fit(&self, process: &Process) -> Option<Fit> {
        if self.names(process.who) {
            return Some(Fit::Name);
        }
        let Self::Name(name) = self else { return None };
        let name = name.bytes();
        if script(&process.program.args).is_some_and(|script| {
            script.file_name().eq_ignore_ascii_case(name) || script.bytes() == name
        }) {
            return Some(Fit::Script);
        }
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
            return Some(Fit::FormerName);
        }
        let line = process
            .program
            .args
            .iter()
            .map(Text::bytes)
            .collect::<Vec<_>>()
            .join(&b' ');
        memchr::memmem::find(&line, name).map(|_| Fit::CommandLine)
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

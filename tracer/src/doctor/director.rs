//! The traced process. It has each situation staged by a child in a new session, and at the end
//! removes every process that they left, also if `doctor` itself has been killed.

use std::{
    io::{self, BufReader, Read, Write},
    net::Shutdown,
    os::unix::net::UnixStream,
    time::Duration,
};

use anyhow::{Context, Result};
use nix::{
    sys::{
        prctl,
        signal::{SigSet, Signal as Named, kill},
    },
    unistd::setsid,
};
use serde::{Deserialize, Serialize};

use super::{
    actors::{self, me},
    fact::Fact,
    situations::{self, Situation},
};
use crate::{event::Pid, os::sys};

/// A situation takes milliseconds, but an emulated and busy machine is slower by far.
const LIMIT: Duration = Duration::from_secs(30);

#[derive(Serialize, Deserialize)]
pub struct Scene {
    pub name: String,
    pub staging: Staging,
}

#[derive(Serialize, Deserialize)]
pub enum Staging {
    /// The facts held when the process `stager` began to exit.
    Done {
        stager: Pid,
        facts: Vec<Fact>,
    },
    /// The kernel lacks or forbids something that it takes.
    Refused(String),
    Broken(String),
}

pub struct Director {
    pub pid: Pid,
    line: UnixStream,
}

impl Director {
    /// It stays idle until `stage_all`.
    pub fn start(fork: fn() -> io::Result<Option<Pid>>) -> Result<Self> {
        let (line, far_end) = UnixStream::pair()?;
        let Some(pid) = fork()? else {
            drop(line);
            let result = direct(far_end);
            remove_descendants();
            sys::exit_at_once(result.is_err().into());
        };
        Ok(Self { pid, line })
    }

    pub fn stage_all(&mut self) -> Result<Vec<Scene>> {
        const GONE: &str = "the process that stages the checks was killed or stopped; run it again";
        self.line.write_all(b"!").context(GONE)?;
        self.line.set_read_timeout(Some(LIMIT * 3))?;
        let mut line = BufReader::new(&self.line);
        situations::ALL
            .iter()
            .map(|_| actors::receive(&mut line).context(GONE))
            .collect()
    }
}

impl Drop for Director {
    fn drop(&mut self) {
        _ = self.line.shutdown(Shutdown::Both);
        _ = kill(sys::nix_pid(self.pid), Named::SIGCONT);
        _ = sys::wait(self.pid, 0);
    }
}

fn direct(mut line: UnixStream) -> Result<()> {
    // Out of reach of Ctrl-C, so that it always gets to clean up.
    setsid()?;
    prctl::set_child_subreaper(true)?;
    prctl::set_name(c"tracer-doctor")?;
    // The situations count on the defaults, whatever `doctor` has inherited.
    for signal in Named::iterator() {
        sys::set_ignored(signal, false);
    }
    SigSet::empty().thread_set_mask()?;
    // If `doctor` is gone, a write to it must fail and not kill.
    sys::set_ignored(Named::SIGPIPE, true);
    line.read_exact(&mut [0])?;
    for (name, situation) in situations::ALL {
        let staging =
            stage(*situation).unwrap_or_else(|error| Staging::Broken(format!("{error:#}")));
        actors::send(
            &line,
            &Scene {
                name: name.to_string(),
                staging,
            },
        )?;
    }
    Ok(())
}

fn stage(situation: Situation) -> Result<Staging> {
    let (line, far_end) = UnixStream::pair()?;
    let Some(stager) = sys::fork()? else {
        let staging = match setsid().map_err(Into::into).and_then(|_| situation()) {
            Ok(facts) => Staging::Done {
                stager: me(),
                facts,
            },
            Err(error) => Staging::Refused(format!("{error:#}")),
        };
        sys::exit_at_once(actors::send(&far_end, &staging).is_err().into());
    };
    drop(far_end);
    line.set_read_timeout(Some(LIMIT))?;
    let staging = actors::receive(&mut BufReader::new(&line));
    // Its exit must be in the trace before the next situation begins.
    _ = kill(sys::nix_pid(stager), Named::SIGKILL);
    sys::wait(stager, 0)?;
    staging.with_context(|| {
        format!(
            "its process died, or did not finish in {} seconds",
            LIMIT.as_secs()
        )
    })
}

fn children() -> Vec<Pid> {
    let processes = procfs::process::all_processes()
        .into_iter()
        .flatten()
        .flatten();
    let stats = processes.filter_map(|process| process.stat().ok());
    stats
        .filter(|stat| stat.ppid as u32 == me().0)
        .map(|stat| Pid(stat.pid as u32))
        .collect()
}

/// Each round makes the next generation its children. A child's pid cannot be reused before the
/// wait.
fn remove_descendants() {
    loop {
        let children = children();
        if children.is_empty() {
            return;
        }
        for &child in &children {
            _ = kill(sys::nix_pid(child), Named::SIGKILL);
        }
        for &child in &children {
            _ = sys::wait(child, 0);
        }
    }
}

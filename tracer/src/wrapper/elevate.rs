//! Becomes root through sudo, doas or run0.

use std::{
    env,
    ffi::OsString,
    fs::File,
    os::unix::process::CommandExt,
    path::PathBuf,
    process::{Command, Stdio},
};

use anyhow::{Context, Result, bail, ensure};
use nix::{
    sys::signal::Signal,
    unistd::{AccessFlags, access, geteuid, getpgrp, tcgetpgrp},
};

use super::link::{Door, Link};
use crate::{capture::requirements, os::sys};

struct Tool {
    name: &'static str,
    options: &'static [&'static str],
    /// Has it fail in place of asking for a password.
    unattended: &'static str,
}

const TOOLS: [Tool; 3] = [
    Tool {
        name: "sudo",
        options: &[],
        unattended: "-n",
    },
    Tool {
        name: "doas",
        options: &[],
        unattended: "-n",
    },
    // Or systemd would end the collector along with the process that started it.
    Tool {
        name: "run0",
        options: &["--property=KillMode=process"],
        unattended: "--no-ask-password",
    },
];

pub struct Elevator {
    tool: &'static Tool,
    path: PathBuf,
    has_terminal: bool,
}

impl Elevator {
    /// `None` if none is needed, or there is none.
    pub fn find() -> Option<Self> {
        if geteuid().is_root() || requirements::has_capabilities().unwrap_or(true) {
            return None;
        }
        let directories = env::var_os("PATH")?;
        // From the background, a prompt would only stop the job.
        let has_terminal = File::open("/dev/tty").is_ok_and(|tty| tcgetpgrp(tty) == Ok(getpgrp()));
        TOOLS.iter().find_map(|tool| {
            let mut paths =
                env::split_paths(&directories).map(|directory| directory.join(tool.name));
            let path =
                paths.find(|path| path.is_file() && access(path, AccessFlags::X_OK).is_ok())?;
            Some(Self {
                tool,
                path,
                has_terminal,
            })
        })
    }

    fn has_askpass(&self) -> bool {
        self.tool.name == "sudo" && env::var_os("SUDO_ASKPASS").is_some()
    }

    fn tracer(&self) -> Result<Command> {
        let mut command = Command::new(&self.path);
        command.args(self.tool.options);
        if !self.has_terminal {
            command.arg(if self.has_askpass() {
                "-A"
            } else {
                self.tool.unattended
            });
        }
        command
            .arg("--")
            .arg(env::current_exe().context("cannot find the tracer's own file")?);
        Ok(command)
    }

    fn run(&self, command: &mut Command) -> Result<()> {
        let name = self.tool.name;
        let children_ignored = sys::set_ignored(Signal::SIGCHLD, false);
        let status = command.stdin(Stdio::null()).stdout(Stdio::null()).status();
        sys::set_ignored(Signal::SIGCHLD, children_ignored);
        if status
            .with_context(|| format!("cannot run {name}"))?
            .success()
        {
            return Ok(());
        }
        ensure!(
            self.has_terminal,
            "tracing needs root, and {name} did not grant it with no terminal to ask for a \
             password on; run this in the foreground of one, as root, with CAP_BPF and \
             CAP_PERFMON, or where {name} needs no password"
        );
        bail!("tracing needs root, and {name} did not grant it")
    }

    /// `command_length` counts the last arguments, which are the command's and stay out of sudo's
    /// log.
    pub fn start_collector(&self, command_length: usize) -> Result<Link> {
        let mut words: Vec<OsString> = env::args_os().skip(1).collect();
        words.truncate(words.len().saturating_sub(command_length));
        words.pop_if(|last| last == "--");
        let door = Door::open()?;
        self.run(
            self.tracer()?
                .args(words)
                .args(["--collect-for", &door.address, "--", "-"]),
        )?;
        door.admit()
            .with_context(|| format!("{} succeeded, but no collector came", self.tool.name))
    }

    /// Runs the same command line as root, in place of this process.
    pub fn start_again(&self) -> Result<std::convert::Infallible> {
        // A refusal must be an error of the tracer's, and not pass for a failed gate.
        self.run(self.tracer()?.args(["watch", "--help"]))?;
        Err(self.tracer()?.args(env::args_os().skip(1)).exec())
            .with_context(|| format!("cannot run {}", self.tool.name))
    }
}

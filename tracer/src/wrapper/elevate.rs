//! Becomes root through sudo, doas or run0.

use std::{
    env,
    ffi::OsString,
    fs::File,
    io::{self, Read, Seek},
    os::unix::process::{CommandExt, ExitStatusExt},
    path::PathBuf,
    process::{Command, ExitStatus, Stdio},
};

use anyhow::{Context, Result, bail, ensure};
use nix::{
    sys::{
        memfd::{MFdFlags, memfd_create},
        signal::Signal,
    },
    unistd::{AccessFlags, access, geteuid, getpgrp, tcgetpgrp},
};

use super::{
    TRACER_FAILED, handover,
    link::{Link, Listener},
};
use crate::{
    analysis::Policy,
    capture::requirements,
    event::{self, safe::Safe},
    os::sys,
    text, users,
};

struct Tool {
    name: &'static str,
    options: &'static [&'static str],
    /// Has it fail in place of asking for a password.
    unattended: &'static str,
    /// It is a setuid program, so it cannot lift the limits of a container or a service.
    is_setuid: bool,
}

const TOOLS: [Tool; 3] = [
    Tool {
        name: "sudo",
        options: &[],
        unattended: "-n",
        is_setuid: true,
    },
    Tool {
        name: "doas",
        options: &[],
        unattended: "-n",
        is_setuid: true,
    },
    // Or systemd would end the collector along with the process that started it.
    Tool {
        name: "run0",
        options: &["--property=KillMode=process"],
        unattended: "--no-ask-password",
        is_setuid: false,
    },
];

/// The tools have these in their refusal when they may not ask for a password.
const PASSWORD_WORDS: [&str; 3] = [
    "password is required",
    "authentication required",
    "authentication is required",
];

pub struct Elevator {
    tool: &'static Tool,
    path: PathBuf,
    has_terminal: bool,
}

impl Elevator {
    /// `None` if none is needed, or there is none. Fails if it could not help.
    pub fn find() -> Result<Option<Self>> {
        if geteuid().is_root() || requirements::has_capabilities().unwrap_or(true) {
            return Ok(None);
        }
        let elevator = Self::search_path();
        if elevator.as_ref().is_some_and(|found| found.tool.is_setuid) {
            requirements::privileges_within_reach()?;
        }
        Ok(elevator)
    }

    fn search_path() -> Option<Self> {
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
        // An earlier tool may have left these, and this one may be set to keep them.
        for name in users::CALLER_VARIABLES {
            command.env_remove(name);
        }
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

    /// Returns what the command wrote to stderr, if there is no terminal for it to prompt on.
    fn execute(&self, command: &mut Command) -> io::Result<(ExitStatus, String)> {
        // A pipe would not do, since the collector outlives the tool and keeps it open.
        let mut errors = File::from(memfd_create("errors", MFdFlags::MFD_CLOEXEC)?);
        if !self.has_terminal {
            command.stderr(errors.try_clone()?);
        }
        let children_ignored = sys::set_ignored(Signal::SIGCHLD, false);
        let status = command.stdin(Stdio::null()).stdout(Stdio::null()).status();
        sys::set_ignored(Signal::SIGCHLD, children_ignored);
        let mut bytes = Vec::new();
        errors.rewind()?;
        errors.read_to_end(&mut bytes)?;
        Ok((status?, String::from_utf8_lossy(&bytes).trim().to_owned()))
    }

    fn run(&self, command: &mut Command) -> Result<()> {
        let name = self.tool.name;
        let (status, errors) = self
            .execute(command)
            .with_context(|| format!("cannot run {name}"))?;
        if status.success() {
            errors
                .lines()
                .for_each(|line| text::stderr::write(&format!("{}\n", Safe::text(line))));
            return Ok(());
        }
        let reason = errors.lines().collect::<Vec<_>>().join("; ");
        let reason = if reason.is_empty() {
            reason
        } else {
            format!(": {reason}")
        };
        if let Some(signal) = status.signal() {
            bail!("{name} died of {}{reason}", event::Signal(signal as u32));
        }
        if status.code() == Some(TRACER_FAILED.into()) {
            bail!(
                "{name} granted root, but the collector could not start{}",
                reason.replace("tracer: ", "")
            );
        }
        let words = errors.to_lowercase();
        ensure!(
            !PASSWORD_WORDS.iter().any(|word| words.contains(word)) || self.has_askpass(),
            "tracing needs root, and {name} has no terminal to ask for a password on; run this in \
             the foreground of one, as root, with CAP_BPF and CAP_PERFMON, or where {name} needs \
             no password"
        );
        bail!("tracing needs root, or CAP_BPF and CAP_PERFMON, and {name} did not grant it{reason}")
    }

    /// `command_length` counts the last arguments, which are the command's and stay out of sudo's
    /// log.
    pub fn start_collector(&self, command_length: usize, policy: &Policy) -> Result<Link> {
        let mut words: Vec<OsString> = env::args_os().skip(1).collect();
        words.truncate(words.len().saturating_sub(command_length));
        words.pop_if(|last| last == "--");
        let listener = Listener::open()?;
        self.run(self.tracer()?.args(handover::other_words(words)).args([
            "--collect-for",
            &listener.address,
            "--",
            "-",
        ]))?;
        let mut link = listener
            .admit()
            .with_context(|| format!("{} succeeded, but no collector came", self.tool.name))?;
        handover::send(&mut link, policy)?;
        Ok(link)
    }

    /// Runs the same command line as root, in place of this process. `policy` is given if the line
    /// names a file.
    pub fn start_again(&self, policy: Option<&Policy>) -> Result<std::convert::Infallible> {
        // A refusal must be an error of the tracer's, and not pass for a failed gate.
        self.run(self.tracer()?.args(["watch", "--help"]))?;
        let mut words = handover::other_words(env::args_os().skip(1));
        if let Some(policy) = policy {
            words.pop_if(|last| last == "--");
            words.extend([
                "--files-from".into(),
                handover::leave_courier(policy)?.into(),
            ]);
        }
        Err(self.tracer()?.args(words).exec())
            .with_context(|| format!("cannot run {}", self.tool.name))
    }
}

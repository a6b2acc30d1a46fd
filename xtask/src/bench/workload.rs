//! What is measured.

use std::{
    fs,
    os::unix::{fs::PermissionsExt, process::CommandExt},
    path::PathBuf,
    process::{Command, Stdio},
    time::Instant,
};

use anyhow::{Result, ensure};
use tempfile::TempDir;
use xshell::Shell;

/// No real user has it.
pub const UID: u32 = 43300;
const SOURCES: usize = 10;

#[derive(Clone, Copy)]
pub struct Workload {
    pub title: &'static str,
    /// A mode of `load`, or "build".
    pub name: &'static str,
    pub count: u32,
}

pub const WORKLOADS: [Workload; 8] = [
    Workload {
        title: "unrelated system call",
        name: "call",
        count: 600_000,
    },
    Workload {
        title: "one-byte read",
        name: "read",
        count: 300_000,
    },
    Workload {
        title: "signal storm",
        name: "signal",
        count: 50_000,
    },
    Workload {
        title: "job loop",
        name: "job",
        count: 250,
    },
    Workload {
        title: "one-byte read, with a terminal",
        name: "read-on-terminal",
        count: 300_000,
    },
    Workload {
        title: "terminal traffic",
        name: "terminal",
        count: 3000,
    },
    Workload {
        title: "short pipelines",
        name: "pipeline",
        count: 80,
    },
    Workload {
        title: "parallel build",
        name: "build",
        count: 1,
    },
];

/// A directory that the workloads' user can use, wherever the checkout is.
pub struct Workshop {
    directory: TempDir,
    pub tracer: PathBuf,
}

impl Workshop {
    pub fn new(shell: &Shell) -> Result<Self> {
        let (directory, built) = (TempDir::new()?, shell.current_dir().join("target/release"));
        fs::set_permissions(directory.path(), fs::Permissions::from_mode(0o777))?;
        fs::copy(built.join("load"), directory.path().join("load"))?;
        for index in 0..SOURCES {
            let function = |part| {
                format!(
                    "int f{part}(int n) {{ while (n % {}) n += printf(\"%d\", n); return n; }}\n",
                    part + index + 2
                )
            };
            let source: String = (0..30).map(function).collect();
            fs::write(
                directory.path().join(format!("{index}.c")),
                format!("#include <stdio.h>\n{source}"),
            )?;
        }
        fs::write(
            directory.path().join("Makefile"),
            "CFLAGS = -O1\nall: $(patsubst %.c,%.o,$(wildcard *.c))\n",
        )?;
        Ok(Self {
            directory,
            tracer: built.join("tracer"),
        })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    /// `prefix` is a program that runs the workload, such as strace.
    pub fn command(&self, prefix: &[&str], name: &str, count: u32) -> Command {
        let count = count.to_string();
        let words = if name == "build" {
            ["make", "-sB", "-j2"]
        } else {
            ["./load", name, &count]
        };
        let mut command = Command::new("env");
        command
            .args(prefix)
            .args(words)
            .current_dir(self.directory.path())
            .uid(UID)
            .gid(UID)
            .env_clear()
            .env("PATH", "/usr/bin:/bin");
        command.stdin(Stdio::null()).stdout(Stdio::piped());
        command
    }

    /// Nanoseconds for one round.
    pub fn time(&self, prefix: &[&str], name: &str, count: u32) -> Result<f64> {
        let start = Instant::now();
        let output = self
            .command(prefix, name, count)
            .spawn()?
            .wait_with_output()?;
        ensure!(output.status.success(), "the workload {name} failed");
        Ok(String::from_utf8(output.stdout)?
            .trim()
            .parse()
            .unwrap_or(start.elapsed().as_nanos() as f64))
    }
}

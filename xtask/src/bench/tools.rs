//! Starts the tracer and its peers, and reads their figures from `/proc`.

use std::{
    fs,
    process::{Child, Command, Stdio},
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use procfs::process::{MMapPath, Process};

use super::workload::{UID, Workshop};

/// The tracer's tracepoints, each printing what it sees.
fn bpftrace_script() -> String {
    let always = "tracepoint:sched:sched_process_fork, tracepoint:sched:sched_process_exec, \
                  tracepoint:sched:sched_process_exit, tracepoint:sched:sched_process_free, \
                  tracepoint:task:task_rename, tracepoint:signal:signal_generate, \
                  tracepoint:signal:signal_deliver";
    let calls = |names: &[&str]| {
        names
            .iter()
            .map(|name| format!("tracepoint:syscalls:sys_exit_{name}"))
            .collect::<Vec<_>>()
            .join(", ")
    };
    let print = "{ printf(\"%d %s %s\\n\", pid, comm, probe); }";
    format!(
        "{always}, {} /uid == {UID}/ {print} {} /args->ret == -5 && uid == {UID}/ {print}",
        calls(&["setpgid", "setsid", "kill", "wait4", "waitid"]),
        calls(&["read", "readv", "ioctl", "open", "openat", "openat2"])
    )
}

pub struct Running(pub Child);

impl Running {
    /// Waits until the tool holds this many attachments or perf events, and has gone to sleep.
    fn start(command: &mut Command, attachments: usize) -> Result<Self> {
        let mut tool = Self(
            command
                .stdin(Stdio::null())
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                .spawn()?,
        );
        let (start, mut quiet) = (Instant::now(), 0);
        while quiet < 10 {
            ensure!(
                tool.0.try_wait()?.is_none() && start.elapsed().as_secs() < 120,
                "{command:?} did not start"
            );
            let targets = fs::read_dir(format!("/proc/{}/fd", tool.0.id()))?
                .filter_map(|entry| fs::read_link(entry.ok()?.path()).ok());
            let held = targets
                .filter(|target| {
                    ["link", "perf_event"]
                        .iter()
                        .any(|kind| target.to_string_lossy().contains(kind))
                })
                .count();
            quiet = if held >= attachments && tool.process()?.stat()?.state == 'S' {
                quiet + 1
            } else {
                0
            };
            sleep(Duration::from_millis(20));
        }
        Ok(tool)
    }

    pub fn tracer(workshop: &Workshop, args: &[&str]) -> Result<Self> {
        Self::start(watch(workshop).args(args), 14)
    }

    /// The packaged unit's own command line.
    pub fn service(workshop: &Workshop, hooks: &str) -> Result<Self> {
        let unit = include_str!("../../../packaging/tracer.service");
        let line = unit
            .lines()
            .find_map(|line| line.strip_prefix("ExecStart=tracer "))
            .context("the unit has no command")?;
        Self::start(
            Command::new(&workshop.tracer)
                .args(line.split(' '))
                .args(["--hooks", hooks]),
            14,
        )
    }

    /// It prints text into a file, and records within a budget.
    pub fn recorder(workshop: &Workshop, budget: &str) -> Result<Self> {
        let line = format!(
            "exec {} watch --plain --uid {UID} --record {1} --compress --max-size {budget} \
             >{1}.log",
            workshop.tracer.display(),
            workshop.path(budget).display()
        );
        Self::start(
            Command::new("sh")
                .args(["-c", &line])
                .env_remove("SUDO_UID"),
            14,
        )
    }

    pub fn snoop_tools() -> Result<Vec<Self>> {
        let tool = |name: &str, args: &[&str]| {
            Self::start(Command::new(format!("/usr/sbin/{name}")).args(args), 1)
        };
        [
            tool("sigsnoop", &[]),
            tool("exitsnoop", &[]),
            tool("execsnoop", &["-u", &UID.to_string()]),
        ]
        .into_iter()
        .collect()
    }

    pub fn bpftrace() -> Result<Self> {
        Self::start(
            Command::new("bpftrace").args(["-e", &bpftrace_script()]),
            18,
        )
    }

    fn process(&self) -> Result<Process> {
        Ok(Process::new(self.0.id() as i32)?)
    }

    /// Resident megabytes, without the ring buffers.
    pub fn memory(&self) -> Result<f64> {
        let is_ring = |path: &MMapPath| {
            format!("{path:?}").contains("bpf-map") || format!("{path:?}").contains("perf_event")
        };
        let maps = self
            .process()?
            .smaps()?
            .into_iter()
            .filter(|map| !is_ring(&map.pathname));
        Ok(maps
            .filter_map(|map| map.extension.map.get("Rss").copied())
            .sum::<u64>() as f64
            / 1e6)
    }

    /// Nanoseconds on a processor, and how often it was put on one, over all threads.
    pub fn usage(&self) -> Result<(u64, u64)> {
        let threads = self
            .process()?
            .tasks()?
            .filter_map(|thread| thread.ok()?.schedstat().ok());
        Ok(threads.fold((0, 0), |(time, runs), thread| {
            (time + thread.sum_exec_runtime, runs + thread.pcount)
        }))
    }

    pub fn program_ids(&self) -> Result<Vec<u32>> {
        let infos = fs::read_dir(format!("/proc/{}/fdinfo", self.0.id()))
            .context("the tracer has ended")?;
        let infos: String = infos
            .filter_map(|entry| fs::read_to_string(entry.ok()?.path()).ok())
            .collect();
        Ok(infos
            .lines()
            .filter_map(|line| line.strip_prefix("prog_id:")?.trim().parse().ok())
            .collect())
    }
}

pub fn watch(workshop: &Workshop) -> Command {
    let mut command = Command::new(&workshop.tracer);
    command
        .args(["watch", "--json", "--uid", &UID.to_string()])
        .env_remove("SUDO_UID");
    command
}

impl Drop for Running {
    fn drop(&mut self) {
        if matches!(self.0.try_wait(), Ok(None)) {
            _ = kill(Pid::from_raw(self.0.id() as i32), Signal::SIGTERM);
            _ = self.0.wait();
        }
    }
}

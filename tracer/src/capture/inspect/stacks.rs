//! The stacks at the end of a chain of waits, from the tools that the user has.

use std::{
    fs::{self, File},
    io::{self, Read, Seek},
    os::fd::AsFd,
    process::{Command, Stdio},
    time::Duration,
};

use nix::{
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::memfd::{MFdFlags, memfd_create},
};

use super::process;
use crate::{
    event::{
        Pid, Signal, Text,
        inspection::{Inspected, Inspection, Purpose},
    },
    explain::waits::{Graph, WaitState},
    model::Model,
    os::sys::Handle,
};

pub const TOOL_LIMIT: Duration = Duration::from_secs(10);
const MOST_PROCESSES: usize = 3;
const MOST_FRAMES: usize = 12;
const MOST_LINES: usize = 80;
const MOST_BYTES: u64 = 4 << 20;

struct Tool {
    name: &'static str,
    /// `PID` stands for the process.
    arguments: &'static [&'static str],
    /// Turns its output into a heading for each thread, with the frames indented below.
    tidy: fn(&str) -> Vec<String>,
}

const PY_SPY: Tool = Tool {
    name: "py-spy",
    arguments: &["dump", "--nonblocking", "--full-filenames", "--pid", "PID"],
    tidy: py_spy,
};
const JCMD: Tool = Tool {
    name: "jcmd",
    arguments: &["PID", "Thread.print"],
    tidy: jcmd,
};
const EU_STACK: Tool = Tool {
    name: "eu-stack",
    arguments: &["-s", "-p", "PID"],
    tidy: eu_stack,
};
const GDB: Tool = Tool {
    name: "gdb",
    arguments: &[
        "-nx",
        "-batch",
        "-iex",
        "set auto-load off",
        "-ex",
        "set print frame-arguments none",
        "-ex",
        "thread apply all -ascending bt",
        "-p",
        "PID",
    ],
    tidy: gdb,
};

fn py_spy(output: &str) -> Vec<String> {
    let lines = output
        .lines()
        .skip_while(|line| !line.starts_with("Thread"));
    lines.map(|line| line.replacen("    ", "  ", 1)).collect()
}

/// Only threads that are no daemons can keep a JVM from exiting. The rest belong to its runtime.
fn jcmd(output: &str) -> Vec<String> {
    let is_own = |block: &&str| {
        let heading = block.lines().next().unwrap_or_default();
        block.contains("\tat ") && !heading.contains(" daemon ")
    };
    let line = |line: &str| match line.strip_prefix('\t') {
        Some(frame) => Some(format!("  {frame}")),
        None => Some(format!(
            "Thread \"{}\"",
            line.strip_prefix('"')?.split('"').next()?
        )),
    };
    output
        .split("\n\n")
        .filter(is_own)
        .flat_map(str::lines)
        .filter_map(line)
        .collect()
}

fn eu_stack(output: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for line in output.lines() {
        if let Some(thread) = line.strip_prefix("TID ") {
            lines.push(format!("Thread {}", thread.trim_end_matches(':')));
        } else if line.starts_with('#') {
            let function: Vec<_> = line.split_whitespace().skip(2).collect();
            lines.push(format!(
                "  {}",
                if function.is_empty() {
                    "??".into()
                } else {
                    function.join(" ")
                }
            ));
        } else if let Some(frame) = lines.last_mut().filter(|_| line.starts_with(' ')) {
            frame.extend([" at ", line.trim()]);
        }
    }
    lines
}

fn gdb(output: &str) -> Vec<String> {
    let line = |line: &str| match line.strip_prefix('#') {
        Some(numbered) => {
            let frame = numbered.split_once(' ')?.1.trim_start();
            let named = frame
                .strip_prefix("0x")
                .and_then(|rest| rest.split_once(" in "));
            Some(format!(
                "  {}",
                named.map_or(frame, |(_, function)| function)
            ))
        }
        None => line
            .starts_with("Thread ")
            .then(|| line.trim_end_matches(':').to_owned()),
    };
    output.lines().filter_map(line).collect()
}

/// Keeps the innermost frames of each thread, and the first threads.
fn shorten(lines: Vec<String>) -> Vec<String> {
    let mut kept: Vec<String> = Vec::new();
    let mut depth = 0;
    for line in lines {
        depth = if line.starts_with(' ') { depth + 1 } else { 0 };
        match depth.cmp(&(MOST_FRAMES + 1)) {
            std::cmp::Ordering::Less => kept.push(line),
            std::cmp::Ordering::Equal => kept.push("  …".into()),
            std::cmp::Ordering::Greater => {}
        }
    }
    if kept.len() > MOST_LINES {
        kept.truncate(MOST_LINES);
        kept.push("… and more threads".into());
    }
    kept
}

fn text_of(mut file: File) -> io::Result<String> {
    let mut bytes = Vec::new();
    file.rewind()?;
    file.take(MOST_BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

impl Tool {
    /// The kernel detaches a tool that is killed, and its target then goes on as it was.
    fn run(&self, pid: Pid) -> io::Result<Vec<String>> {
        let scratch = || memfd_create("stacks", MFdFlags::MFD_CLOEXEC).map(File::from);
        let (output, errors) = (scratch()?, scratch()?);
        let mut child = Command::new(self.name)
            .args(
                self.arguments
                    .iter()
                    .map(|word| word.replace("PID", &pid.to_string())),
            )
            // A download of symbols could take minutes, with the target stopped.
            .env_remove("DEBUGINFOD_URLS")
            .stdin(Stdio::null())
            .stdout(output.try_clone()?)
            .stderr(errors.try_clone()?)
            .spawn()?;
        let limit = PollTimeout::try_from(TOOL_LIMIT).unwrap_or(PollTimeout::MAX);
        let has_ended = Handle::open(Pid(child.id())).is_ok_and(|handle| {
            poll(&mut [PollFd::new(handle.as_fd(), PollFlags::POLLIN)], limit) == Ok(1)
        });
        _ = child.kill();
        child.wait()?;
        if !has_ended {
            return Err(io::Error::other(format!(
                "it took more than {} s",
                TOOL_LIMIT.as_secs()
            )));
        }
        let lines = (self.tidy)(&text_of(output)?);
        if lines.iter().any(|line| line.starts_with(' ')) {
            return Ok(shorten(lines));
        }
        let errors = text_of(errors)?;
        Err(io::Error::other(
            errors
                .lines()
                .next()
                .unwrap_or("it printed no stack")
                .to_owned(),
        ))
    }
}

/// The tool that knows the language of a process, if its runtime is not plain machine code.
fn runtime_tool(inspected: &Inspected) -> Option<&'static Tool> {
    let pid = inspected.process.pid;
    let maps = String::from_utf8_lossy(&fs::read(format!("/proc/{pid}/maps")).ok()?).into_owned();
    if maps.contains("/libjvm.so") {
        // jcmd announces itself with SIGQUIT, which would end a JVM that has no handler for it.
        let answers = process::thread_status(pid, pid)?
            .caught
            .contains(Signal::SIGQUIT);
        return (answers && !inspected.stopped).then_some(&JCMD);
    }
    (maps.contains("/libpython") || maps.contains("/bin/python")).then_some(&PY_SPY)
}

fn read(inspected: &Inspected) -> Vec<String> {
    if inspected.frozen.is_some() || inspected.uninterruptible || inspected.debugger.is_some() {
        return vec!["No tool can attach to it in this state.".into()];
    }
    let mut remarks = Vec::new();
    let mut has_native_tool = false;
    for tool in runtime_tool(inspected).into_iter().chain([&EU_STACK, &GDB]) {
        let is_native = [EU_STACK.name, GDB.name].contains(&tool.name);
        match tool.run(inspected.process.pid) {
            Ok(lines) => return [remarks, lines].concat(),
            Err(error) if error.kind() == io::ErrorKind::NotFound && is_native => {}
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                remarks.push(format!(
                    "Install {} to see the lines of its own language.",
                    tool.name
                ));
            }
            Err(error) => {
                has_native_tool |= is_native;
                remarks.push(format!("{} failed: {error}", tool.name));
            }
        }
    }
    remarks.push(if has_native_tool {
        "Root may attach where this user may not (kernel.yama.ptrace_scope).".into()
    } else {
        "Install elfutils (for eu-stack) or gdb to see its stacks.".into()
    });
    remarks
}

/// Adds the stacks at the end of the chain of the first process that was asked about.
pub fn add(inspection: &mut Inspection) -> Option<()> {
    let model = Model::default();
    let graph = Graph::new(&model, inspection);
    let chain = graph.chain(*inspection.about.first()?)?;
    // Nobody has asked about a job that is well, so it is not stopped.
    let is_well = matches!(chain.verdict.state, WaitState::Working | WaitState::Serving);
    if inspection.purpose == Purpose::Quiet && is_well {
        return None;
    }
    let is_end = |(index, step): &(usize, &crate::explain::waits::Step<'_>)| {
        index + 1 == chain.path.len()
            || step.node.who() == chain.told.process
            || Some(step.node.who()) == chain.pool()
            || !step.node.deadlocked.is_empty()
    };
    let ends: Vec<_> = chain
        .path
        .iter()
        .enumerate()
        .filter(is_end)
        .map(|(_, step)| step.node.who())
        .rev()
        .take(MOST_PROCESSES)
        .collect();
    for inspected in &mut inspection.processes {
        if ends.contains(&inspected.process) && inspected.status.is_none() {
            inspected.stacks = read(inspected).iter().map(Text::new).collect();
        }
    }
    Some(())
}

#[test]
fn a_deep_stack_cannot_hide_the_next_thread() {
    let deep = std::iter::repeat_n("  frame".to_owned(), 500);
    let lines = ["Thread 1".to_owned()]
        .into_iter()
        .chain(deep)
        .chain(["Thread 2".into(), "  wait".into()]);
    assert_eq!(
        shorten(lines.collect())[MOST_FRAMES + 1..],
        ["  …", "Thread 2", "  wait"]
    );
}

//! What a row of the tables says about a healthy program.

use crate::support::Signal;

/// Something to do, or a condition to wait for.
#[derive(Clone, Copy, Debug)]
pub enum Step {
    /// Waits for at least this many processes with this name.
    Has(usize, &'static str),
    /// Waits until no process has this name.
    Gone(&'static str),
    /// Runs a shell line in the workload's directory, again and again until it succeeds.
    Until(&'static str),
    /// Waits for the terminal to get this text, after the last keys.
    Prints(&'static str),
    Type(&'static str),
    /// Signals the process that was started, as a supervisor does.
    Send(Signal),
    Resize,
    /// Presses Ctrl-Z, and types `fg` at the shell that started the workload.
    SuspendAndResume,
}

#[derive(Clone, Copy, Debug)]
pub enum Stop {
    /// The work is done when the file `finish` appears.
    Finish,
    /// SIGTERM goes to the process that was started.
    Terminate,
    /// SIGTERM goes to its whole group.
    TerminateGroup,
    /// SIGTERM goes to the row's program, which is the init of a container.
    TerminateInit,
    /// A person presses Ctrl-C.
    Interrupt,
    /// A person tells the program to quit.
    Quit(&'static [Step]),
}

pub struct Workload {
    pub name: &'static str,
    /// Bash runs it in a scratch directory, with a free loopback port in `$PORT`. A daemon that
    /// leaves the tree of processes must have its pid written to `daemon.pid`.
    pub line: &'static str,
    /// The name of the process that the row is about, just after its exec.
    pub program: &'static str,
    /// Names and contents. In these, `@DIR@` stands for the directory.
    pub files: &'static [(&'static str, &'static str)],
    /// It is started from an interactive shell on a pty, and not as a service is.
    pub terminal: bool,
    /// It rightly waits for a person's input.
    pub waits_for_person: bool,
    /// It computes all the time, so its processes are never all asleep.
    pub busy: bool,
    pub ready: &'static [Step],
    /// Those of a program that is quit by hand are done twice.
    pub actions: &'static [Step],
    pub stop: Stop,
    /// The kinds of finding that are true of it. Each needs a comment that says why.
    pub true_findings: &'static [&'static str],
}

/// The defaults of a row that needs no terminal.
pub const UNATTENDED: Workload = Workload {
    name: "",
    line: "",
    program: "",
    files: &[],
    terminal: false,
    waits_for_person: false,
    busy: false,
    ready: &[],
    actions: &[],
    stop: Stop::Finish,
    true_findings: &[],
};

/// The defaults of a row that works on a terminal, and needs nothing from the person there.
pub const WATCHED: Workload = Workload {
    terminal: true,
    ..UNATTENDED
};

/// The defaults of an editor or a prompt.
pub const INTERACTIVE: Workload = Workload {
    waits_for_person: true,
    ..WATCHED
};

/// Every workload has this script as `./work`. It stands for a long job, and costs next to nothing.
pub const WORK: &str = "#!/bin/sh\nuntil [ -e finish ]; do sleep 0.5; done\n";

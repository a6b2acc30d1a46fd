//! Editors, shells and the like: the workloads that a person starts on a terminal.

use super::workload::{Step::*, Stop::*, *};

const TEXT: (&str, &str) = ("text", "a line of text\n");
const SHOWS_TEXT: Step = Prints("a line of text");
const PROMPT: Step = Prints("ready>");
const CTRL_C: Step = Type("\x03");
const EXIT: Stop = Quit(&[Type("exit 0\r")]);

/// A person drops a half-typed line, and then starts, suspends, resumes and interrupts a job.
#[rustfmt::skip]
const USE_SHELL: &[Step] = &[
    Resize, Type("ec"), Prints("c"), CTRL_C, PROMPT,
    Type("sleep 600\r"), Has(1, "sleep"), Type("\x1a"), PROMPT,
    Type("fg\r"), Prints("sleep 600"), CTRL_C, Gone("sleep"), PROMPT,
];

const START_JOB: &[Step] = &[PROMPT, Type("./work | cat\r"), Has(1, "work")];
const END_JOB: Stop = Quit(&[Until("touch finish"), Gone("work"), Type("exit 0\r")]);

const TMUX: &str = "set -g default-command \
                    'echo $PPID >daemon.pid; PS1=\"ready> \" exec bash --norc'\n";

#[rustfmt::skip]
pub const ROWS: &[Workload] = &[
    Workload {
        name: "vim", line: "vim -u NONE -i NONE text", program: "vim", files: &[TEXT],
        ready: &[SHOWS_TEXT],
        actions: &[Resize, SuspendAndResume, SHOWS_TEXT, CTRL_C, Prints("to exit Vim")],
        stop: Quit(&[Type(":q\r")]), ..INTERACTIVE
    },
    Workload {
        name: "nano", line: "nano --ignorercfiles text", program: "nano", files: &[TEXT],
        ready: &[SHOWS_TEXT], actions: &[Resize, SHOWS_TEXT],
        stop: Quit(&[Type("\x18")]), ..INTERACTIVE
    },
    Workload {
        name: "less", line: "less text", program: "less", files: &[TEXT], ready: &[SHOWS_TEXT],
        actions: &[SuspendAndResume, SHOWS_TEXT, Resize, SHOWS_TEXT, CTRL_C, Prints("END")],
        stop: Quit(&[Type("q")]), ..INTERACTIVE
    },
    Workload {
        name: "a long output in less", line: "seq 100000 | less", program: "less",
        ready: &[Prints("23")], actions: &[Type(" "), Prints(":"), Resize, Prints(":")],
        stop: Quit(&[Type("q")]), ..INTERACTIVE
    },
    Workload {
        name: "bash", line: "PS1='ready> ' bash --norc", program: "bash",
        ready: &[PROMPT], actions: USE_SHELL, stop: EXIT, ..INTERACTIVE
    },
    Workload {
        name: "zsh", line: "PS1='ready> ' zsh -f", program: "zsh",
        ready: &[PROMPT], actions: USE_SHELL, stop: EXIT, ..INTERACTIVE
    },
    Workload {
        name: "dash", line: "PS1='ready> ' dash", program: "dash",
        ready: &[PROMPT], actions: USE_SHELL, stop: EXIT, ..INTERACTIVE
    },
    Workload {
        name: "fish", line: "fish --no-config -C 'function fish_prompt; echo \"ready> \"; end'",
        program: "fish", ready: &[PROMPT], actions: USE_SHELL, stop: EXIT, ..INTERACTIVE
    },
    Workload {
        name: "bash with a job", line: "PS1='ready> ' bash --norc", program: "bash",
        ready: START_JOB, actions: &[Resize], stop: END_JOB, ..WATCHED
    },
    Workload {
        name: "zsh with a job", line: "PS1='ready> ' zsh -f", program: "zsh",
        ready: START_JOB, actions: &[Resize], stop: END_JOB, ..WATCHED
    },
    Workload {
        name: "tmux", line: "tmux -S socket -f tmux.conf", program: "tmux",
        files: &[("tmux.conf", TMUX)], ready: &[PROMPT],
        actions: &[Resize, Type("sleep 600\r"), Has(1, "sleep"), CTRL_C, Gone("sleep")],
        stop: EXIT, ..INTERACTIVE
    },
    Workload {
        name: "script", line: "script -qc \"PS1='ready> ' bash --norc\" typescript",
        program: "script", ready: &[PROMPT], actions: USE_SHELL, stop: EXIT, ..INTERACTIVE
    },
    Workload {
        name: "python's prompt", line: "python3 -q", program: "python3", ready: &[Prints(">>>")],
        actions: &[Resize, SuspendAndResume, CTRL_C, Prints("KeyboardInterrupt")],
        stop: Quit(&[Type("exit()\r")]), ..INTERACTIVE
    },
    Workload {
        name: "node's prompt", line: "node", program: "node", ready: &[Prints("> ")],
        // A second Ctrl-C would quit, if no line came between them.
        actions: &[
            Resize, SuspendAndResume, Prints("> "), CTRL_C, Prints("To exit"),
            Type("111 * 111\r"), Prints("12321"),
        ],
        stop: Quit(&[Type(".exit\r")]), ..INTERACTIVE
    },
    Workload {
        name: "gdb", program: "gdb",
        line: "gdb -q -nx -iex 'set debuginfod enabled off' -iex 'set pagination off' \
               -iex 'set confirm off' -ex run --args sleep 600",
        ready: &[Has(1, "sleep"), Prints("libthread_db library")],
        actions: &[CTRL_C, Prints("(gdb)"), Type("continue\r"), Prints("Continuing")],
        stop: Quit(&[CTRL_C, Prints("(gdb)"), Type("quit\r")]), ..WATCHED
    },
    Workload {
        name: "tail -f | grep", line: "tail -f text | grep line", program: "tail", files: &[TEXT],
        ready: &[SHOWS_TEXT], actions: &[Resize, SuspendAndResume], stop: Interrupt, ..WATCHED
    },
    Workload {
        name: "sudo", line: "sudo ./work", program: "sudo",
        ready: &[Has(1, "work")], actions: &[Resize], ..WATCHED
    },
];

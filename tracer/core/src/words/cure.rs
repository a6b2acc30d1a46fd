//! Cures, in words.

use super::{named, reset, waits};
use crate::{
    event::{Cgroup, Pid, Text, Who},
    explain::{
        Cure, Holdup, Resumption,
        terminal::{Jam, JamCause},
    },
    model::Model,
};

/// "`kill 7 8`".
pub fn kill_line(targets: &[Who]) -> String {
    let pids: Vec<_> = targets.iter().map(|who| who.pid.to_string()).collect();
    format!("`kill {}`", pids.join(" "))
}

/// The lasting part of the cure for a process that was left with the other end.
pub fn release(model: &Model, holder: Who, descriptor: u32) -> String {
    let name = super::program(model, holder);
    match descriptor {
        // Only a pty is held open by an input too.
        0 => format!(
            "redirect the streams of {name} where it is started: `</dev/null >/dev/null 2>&1`. If it should not outlive its parent, end the two together."
        ),
        1 | 2 => format!(
            "redirect the output of {name} where it is started: `>/dev/null 2>&1`. If it should not outlive its parent, end the two together."
        ),
        // dash and zsh take only one digit before the operator.
        3..=9 => format!(
            "close descriptor {descriptor} in {name} where it is started (`{descriptor}>&-`), or \
             open it with O_CLOEXEC."
        ),
        _ => format!(
            "close descriptor {descriptor} in {name} where it is started, or open it with \
             O_CLOEXEC."
        ),
    }
}

/// For a command that has left its terminal changed.
pub fn restore_modes(name: &str) -> String {
    format!(
        "have {name} restore the modes on every way out, also after an error. If it tries to, check \
         that the call succeeds: its descriptor may be closed by then. To reset the terminal now, \
         type `stty sane`."
    )
}

fn release_now(model: &Model, holders: &[Who], descriptor: u32) -> String {
    let lasting = holders
        .first()
        .map(|first| release(model, *first, descriptor))
        .unwrap_or_default();
    format!("{lasting} To go on now: {}.", kill_line(holders))
}

/// A path is untrusted, so only a plain one goes into a line that may be pasted into a shell.
fn remove(path: &Text) -> String {
    let is_plain = path
        .bytes()
        .iter()
        .all(|byte| byte.is_ascii_alphanumeric() || b"/._-".contains(byte));
    let advice = "if no program that uses the file is running, remove it";
    if is_plain {
        format!("{advice}: `rm {path}`.")
    } else {
        format!("{advice}.")
    }
}

fn own_unit(cgroup: &Cgroup) -> String {
    let way = if cgroup.is_session() {
        "`systemd-run --user`, after `loginctl enable-linger`"
    } else {
        "`systemd-run`"
    };
    format!(
        "start what must outlive {} in a unit of its own, with {way}. nohup and setsid do not \
         leave a unit.",
        cgroup.unit().unwrap_or_default()
    )
}

fn resume(way: Resumption) -> String {
    match way {
        Resumption::Foreground => {
            "type `fg` in its shell. In the background it would only stop again.".into()
        }
        Resumption::NoShell { reader, leader } => format!(
            "keep {} in the foreground group (for timeout, `--foreground`), or have {} give it \
             the terminal with tcsetpgrp. If it needs no input, give it `</dev/null`.",
            reader.comm,
            leader.map_or("its parent".into(), |leader| leader.to_string())
        ),
        Resumption::Group(pgid) => format!("continue its whole job: `kill -s CONT -- -{pgid}`."),
        Resumption::Process(pid) => format!("continue it: `kill -s CONT {pid}`."),
    }
}

fn unjam(jam: Jam) -> String {
    let (tty, holder) = (jam.tty, super::terminal::master_holder(jam));
    match jam.cause {
        JamCause::MasterUnread => format!("have {holder} read the terminal's output."),
        JamCause::FlowControl => format!("press Ctrl-Q on {tty}."),
        JamCause::Unknown => {
            format!("press Ctrl-Q on {tty}. If that does not help, look at {holder}.")
        }
    }
}

fn reap(model: &Model, parent: Pid) -> String {
    match model.process(parent) {
        Some(parent) if Model::is_init(parent.who) => format!(
            "have {} wait for its children, or run it under an init such as tini.",
            parent.who.comm
        ),
        _ => format!(
            "have {} wait for its children, or end it: whoever adopts the zombie then collects it.",
            named(model, parent)
        ),
    }
}

/// The part of a cure that is still of use once its processes have ended.
pub fn lasting_cure(model: &Model, found: &Cure) -> Option<String> {
    match found {
        Cure::Release {
            holders,
            descriptor,
        }
        | Cure::ReleaseLock {
            holders,
            descriptor,
        } => Some(release(model, *holders.first()?, *descriptor)),
        Cure::ForkWithoutThreads { parent, .. } => Some(fork_without_threads(model, *parent)),
        Cure::AnswerHiddenPrompt(who) => Some(format!(
            "give {} its answer as an option, or give it `</dev/null`.",
            super::program(model, *who)
        )),
        Cure::Continue(Resumption::NoShell { .. }) => Some(cure(model, found)),
        Cure::Continue(_) | Cure::LookAtStacks(_) | Cure::Thaw(_) | Cure::Unjam(_) => None,
        _ => Some(cure(model, found)),
    }
}

fn fork_without_threads(model: &Model, parent: Who) -> String {
    format!(
        "have {} fork before it starts threads, or call exec in the child (in Python, the start \
         method \"spawn\").",
        super::program(model, parent)
    )
}

/// A cure with its condition. `waiter` is the process before this one in a chain.
pub fn holdup(model: &Model, holdup: Holdup, who: Who, waiter: Option<Who>) -> String {
    let name = super::program(model, who);
    let remedy = match holdup {
        Holdup::Lock(holder) => {
            return format!(
                "if {holder} should be done with the lock, `tracer why {}` shows why it is not. Its \
                 end frees the lock.",
                holder.pid
            );
        }
        Holdup::Input => {
            return format!(
                "if no input is to come, give {name} `</dev/null`, or an option that turns its \
                 prompt or pager off."
            );
        }
        Holdup::Loop(parent) => {
            return format!(
                "if the loop should be over, check the condition that {} waits for, and give its loop a limit.",
                super::program(model, parent)
            );
        }
        Holdup::Sleeper(parent) => {
            return format!(
                "if {0} should not wait for {name}, have {0} stop it before waiting, or run it in the background.",
                super::program(model, parent)
            );
        }
        Holdup::Connecting => {
            return format!(
                "check that address. A firewall may drop the packets, or the server's queue may be \
                 full. Give {name} a time limit for connecting."
            );
        }
        Holdup::Connection => {
            return format!(
                "if {name} should not wait this long, have it close that connection, or put a time \
                 limit on the wait."
            );
        }
        Holdup::Listener => "have it close its listener",
        Holdup::Watcher => "turn its watch mode off, or have it close its watcher",
        Holdup::Timer => "have it cancel its timers (in Node.js, with clearInterval or unref)",
        Holdup::ReadingThread => "have it exit without waiting for the thread that reads",
        Holdup::IdleThreads => "have it end its threads and pools, or make them daemon threads",
    };
    let other_way = waiter
        .filter(|_| matches!(holdup, Holdup::Listener | Holdup::Watcher))
        .map(|waiter| {
            format!(
                " Or have {} stop it before waiting for it.",
                super::program(model, waiter)
            )
        });
    format!(
        "if {name} should have exited by now, {remedy}.{}",
        other_way.unwrap_or_default()
    )
}

/// The text that follows `hint:`.
pub fn cure(model: &Model, cure: &Cure) -> String {
    let name = |who: &Who| super::program(model, *who);
    match cure {
        Cure::ResetInherited {
            signal,
            suppression,
            setter,
            program,
        } => reset(*signal, *suppression, *setter, *program),
        Cure::ObeySignal(who, signal) => format!(
            "have {} exit on {signal}, or send a signal that it obeys. A longer wait would not \
             help.",
            name(who)
        ),
        Cure::AddInitHandler(who, signal) => format!(
            "give {} a handler for {signal}: as pid 1 it gets no other. A longer wait would not \
             help.",
            name(who)
        ),
        Cure::ContinueAfter(signal) => {
            format!("send SIGCONT after {signal}, so that a stopped process can act on it.")
        }
        Cure::PassOn(who, signal) => format!(
            "have {} pass {signal} on to its child, or start the child with exec.",
            name(who)
        ),
        Cure::WaitLonger(who, signal) => format!(
            "wait longer before SIGKILL if {} was shutting down; else have it exit on {signal}.",
            name(who)
        ),
        Cure::InitWaits {
            init,
            signalled_child: Some(child),
        } => format!(
            "have {} pass the signal on and wait for its children before it exits. If it only \
             wraps {}, start that program with exec.",
            name(init),
            name(child)
        ),
        Cure::InitWaits { init, .. } => {
            format!("have {} wait for its children before it exits.", name(init))
        }
        Cure::SpareInit(init) => format!(
            "keep SIGKILL away from {} while the others run. To stop them in order, send them \
             SIGTERM first.",
            name(init)
        ),
        Cure::StartFromLastingThread { parent, child } => format!(
            "have {} start {} from a thread that lasts as long as it does, such as the main one.",
            name(parent),
            name(child)
        ),
        Cure::ReadAllInput { reader, writer } => format!(
            "have {} read all of its input (as `sed -n 1p` does, and `head` and `grep -q` do \
             not), or do not count status 141 of {} as a failure.",
            reader.map_or("the reader".into(), |reader| reader.comm.to_string()),
            name(writer)
        ),
        Cure::RunWithoutTerminal(who) => format!(
            "run {} without a terminal (setsid, or no -t for docker and ssh), so that no resize \
             reaches it.",
            name(who)
        ),
        Cure::OpenCore(who) => format!(
            "find the fault in the core with `coredumpctl debug {}` or gdb.",
            who.pid
        ),
        Cure::Debug(who) => format!(
            "run {} under a debugger, which stops at the fault, or allow a core with `ulimit -c \
             unlimited`.",
            name(who)
        ),
        Cure::RaiseFileSizeLimit => {
            "raise the limit (`ulimit -f`, or LimitFSIZE= in a systemd unit).".into()
        }
        Cure::RaiseCpuLimit => {
            "raise the limit (`ulimit -t`, or LimitCPU= in a systemd unit).".into()
        }
        Cure::RaiseMemoryLimit(cgroup) => format!(
            "raise memory.max of {cgroup} (MemoryMax=, docker --memory), or have it use less."
        ),
        Cure::UseLessMemory => {
            "have it or its neighbours use less memory. The kernel's log lists what each used."
                .into()
        }
        Cure::MakeRoom(mount) => {
            format!("make room on {mount}, or enlarge it (for /dev/shm in Docker, --shm-size).")
        }
        Cure::StopThreadOtherwise(sender) => format!(
            "have {} end the thread with a flag or pthread_cancel, or install a handler for the \
             signal.",
            name(sender)
        ),
        Cure::CheckPid(sender) => format!(
            "{0} signalled a process that had started it. If that is not meant, have {0} signal \
             only the pids of its own live children. A saved or made-up pid can be anybody's.",
            name(sender)
        ),
        Cure::CheckOutsider(sender) => format!(
            "{sender} is no part of the command. If it meant another process, have it check the \
             pid: a pid file can be old, and a pattern too wide. `sudo tracer watch` also shows \
             its command line."
        ),
        Cure::LastingOutput(who) => format!(
            "send the output of {} to a file or to /dev/null, or keep its reader running.",
            name(who)
        ),
        Cure::OwnSession { parent, child } => format!(
            "if {} is meant to outlive that key, have {} start it in a session of its own (setsid).",
            name(child),
            name(parent)
        ),
        Cure::RemoveStaleFile(path) => remove(path),
        Cure::EndHolders(holders) => format!(
            "if that is no longer needed, end it: {}.",
            kill_line(holders)
        ),
        Cure::ReuseAddress => "set SO_REUSEADDR before bind, or wait about a minute.".into(),
        Cure::FreeAddress(error) => match error.holders.first() {
            Some(holder) => format!("end {holder} first, or use another address."),
            None if error.path.is_some() => "remove the old socket file before bind.".into(),
            None => "use another address. `tracer why --port N` shows who has a port now.".into(),
        },
        Cure::OwnCgroup(who) => format!(
            "start {} in a cgroup of its own (`systemd-run --scope`), if it should outlive that \
             one.",
            name(who)
        ),
        Cure::DetachDebugger => {
            "have the debugger detach before it exits (`detach` in gdb).".into()
        }
        Cure::UseProbes => {
            "to see who sends the signal, run it again where `tracer run` can use sudo.".into()
        }
        Cure::OwnUnit(cgroup) => own_unit(cgroup),
        Cure::Thaw(cgroup) => format!(
            "thaw it: `docker unpause`, `systemctl thaw`, or write 0 to cgroup.freeze of {cgroup}."
        ),
        Cure::ReleaseFromDebugger { debugger, target } => format!(
            "have {} continue {} or detach from it.",
            named(model, *debugger),
            name(target)
        ),
        Cure::Continue(way) => resume(*way),
        Cure::NoJobControl(who) => format!(
            "run {} without job control (for a shell, without -i), or in the foreground.",
            name(who)
        ),
        Cure::Release {
            holders,
            descriptor,
        }
        | Cure::ReleaseLock {
            holders,
            descriptor,
        } => release_now(model, holders, *descriptor),
        Cure::UnlockBeforeWaiting(holder) => format!(
            "have {} release the lock before it waits, or do not take the lock twice.",
            name(holder)
        ),
        Cure::OpenOtherEnd { reads, path } => format!(
            "start the program that {} {}. If that has already ended, start it again.",
            if *reads { "reads" } else { "writes to" },
            path.as_ref()
                .map_or("the named pipe".into(), Text::to_string)
        ),
        Cure::CloseStdin { parent, child } => format!(
            "if {} has nothing to send, have it close the stdin of {}, or give that /dev/null.",
            name(parent),
            name(child)
        ),
        Cure::FlushOrClose { parent, child } => format!(
            "if {0} has nothing more to send, have it close the stdin of {1} before it reads. Else \
             have both flush what they write. `stdbuf -oL` does that for many C programs.",
            name(parent),
            name(child)
        ),
        Cure::OwnStdin { reader, owner } => format!(
            "give {0} `</dev/null`. It has inherited the stdin from which {1} takes its commands, \
             so it reads those in place of {1}.",
            name(reader),
            name(owner)
        ),
        Cure::SendInput {
            driver,
            reader,
            in_line_mode: true,
        } => format!(
            "have {} type the line that {} waits for, with its newline. The terminal is in line \
             mode, so it cuts a line at 4095 bytes. For longer input, use a pipe or `stty -icanon`.",
            name(driver),
            name(reader)
        ),
        Cure::SendInput { driver, reader, .. } => format!(
            "have {} type the input that {} waits for. If nobody is to answer, give it \
             `</dev/null`, or for a pager set `PAGER=cat`.",
            name(driver),
            name(reader)
        ),
        Cure::AnswerHiddenPrompt(who) => format!(
            "type the answer, or press Ctrl-D. To keep {} from asking, give it `</dev/null`.",
            name(who)
        ),
        Cure::ForkWithoutThreads { parent, child } => format!(
            "{} `tracer why {} --stacks` shows the lock.",
            fork_without_threads(model, *parent),
            child.pid
        ),
        Cure::UnblockSigchld(who) => format!(
            "{0} has a handler for SIGCHLD, but that signal is blocked and pending. It probably inherited \
             the mask. Unblock SIGCHLD in the program that starts {0}, before the exec.",
            name(who)
        ),
        Cure::LockOnce(who, Some(signal)) => format!(
            "{} is probably in its handler for {signal}. Have the handler only set a flag, and do \
             the work outside it. `tracer why {} --stacks` shows the line.",
            name(who),
            who.pid
        ),
        Cure::LockOnce(who, None) => format!(
            "have {} unlock the mutex before it locks it again, or make the mutex recursive. \
             `tracer why {} --stacks` shows the line.",
            name(who),
            who.pid
        ),
        Cure::NoticeDeadChild(parent) => format!(
            "have {} notice the end of a child while it reads, as with SIGCHLD or a pidfd.",
            name(parent)
        ),
        Cure::LookAtStacks(who) => format!(
            "`tracer why {} --stacks` shows the line of code at which each thread waits.",
            who.pid
        ),
        Cure::ReadBeforeWaiting(who, end) => format!(
            "have {} read the {} before it waits (in Python, communicate() in place of wait(), or \
             get() before join()).",
            name(who),
            waits::medium(end)
        ),
        Cure::ReadMeanwhile {
            reader,
            writer,
            descriptor,
        } => format!(
            "have {} read the {} of {} while it waits (in Python, with communicate(); in Node.js, \
             with resume() or a data handler). Or send that output to a file or to /dev/null.",
            name(reader),
            waits::descriptor(*descriptor),
            name(writer)
        ),
        Cure::CloseBeforeWaiting(who, end) => format!(
            "have {} close its end of the {} before it waits.",
            name(who),
            waits::medium(end)
        ),
        Cure::CloseUnusedEnd(who, end) => format!(
            "have {} close the end of the {} that it does not use.",
            name(who),
            waits::medium(end)
        ),
        Cure::Unjam(jam) => unjam(*jam),
        Cure::TakeTerminalBack(leader) => format!(
            "{leader} has to take the terminal back (tcsetpgrp). `kill -s KILL {}` ends the session \
             now.",
            leader.pid
        ),
        Cure::ContinueForeground(pgid) => format!("continue it with `kill -s CONT -- -{pgid}`."),
        Cure::Reap { parent } => reap(model, *parent),
    }
}

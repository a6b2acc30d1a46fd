//! Turns the probes' records into events.

use tracer_ebpf::{
    abi,
    record::{self as raw, Body as _, Head, exit_phase, handling, info, orphaned, terminal, view},
};

use super::arch::ARCH;
use crate::trace::{
    Body, Comm, Errno, Modes, Pgid, Pid, Request, Sid, Signal, SignalSet, Text, Tty, View,
    event::{
        Deliver, Exec, Exit, Fork, Handling, IoError, Ioctl, Kill, Open, Origin, Outcome, Reap, Rename, Setpgid,
        Setsid, Signalled,
    },
};

const NANOSECONDS_PER_TICK: u64 = 10_000_000;

fn split<T: bytemuck::Pod>(bytes: &[u8]) -> Option<(T, &[u8])> {
    let (front, rest) = bytes.split_at_checked(size_of::<T>())?;
    Some((bytemuck::pod_read_unaligned(front), rest))
}

fn nonzero<T>(number: u32, wrap: fn(u32) -> T) -> Option<T> {
    (number != 0).then(|| wrap(number))
}

fn view(from: &raw::View) -> View {
    let flag = |bit| from.flags & bit != 0;
    View {
        pid: Pid(from.pid),
        // A process of another namespace is none of this trace's business.
        comm: if from.pid == 0 { Comm::default() } else { Comm::new(&from.comm) },
        start: from.start / NANOSECONDS_PER_TICK,
        ppid: Pid(from.ppid),
        pgid: Pgid(from.pgid),
        sid: Sid(from.sid),
        tty: Tty::from_kernel(from.tty),
        foreground: nonzero(from.foreground, Pgid),
        uid: from.uid,
        ns_pid: nonzero(from.ns_pid, Pid).filter(|_| from.pid != 0),
        namespace: from.namespace,
        stopped: flag(view::STOPPED),
        ended: flag(view::ENDED),
        tied: flag(view::TIED),
        outside: flag(view::OUTSIDE_SCOPE),
    }
}

pub fn arguments(bytes: &[u8]) -> Vec<Text> {
    // A program that renames itself leaves a run of NULs.
    let padded = bytes.ends_with(&[0; 4]);
    let end = if padded { bytes.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1) } else { bytes.len() };
    let arguments = bytes[..end].split_inclusive(|byte| *byte == 0);
    arguments.map(|argument| Text::new(argument.strip_suffix(&[0]).unwrap_or(argument))).collect()
}

/// The disposition, and whether the signal is blocked.
fn disposition(bits: u8) -> (Handling, bool) {
    let disposition = match bits & !handling::BLOCKED {
        handling::DEFAULT => Handling::Default,
        handling::IGNORED => Handling::Ignored,
        _ => Handling::Caught,
    };
    (disposition, bits & handling::BLOCKED != 0)
}

fn verdict(value: u8) -> Option<bool> {
    (value != orphaned::UNKNOWN).then_some(value == orphaned::YES)
}

/// The system call that was running when a signal was sent.
#[derive(Clone, Copy, PartialEq)]
enum Call {
    Kill(i32),
    Ioctl(Request),
    Vhangup,
    Other,
}

fn call(call: raw::Call, signal: Signal) -> Call {
    let (kill, ioctl, vhangup) = match call.compat {
        0 => (libc::SYS_kill as u32, libc::SYS_ioctl as u32, libc::SYS_vhangup as u32),
        _ => (ARCH.compat_calls.kill, ARCH.compat_calls.ioctl, ARCH.compat_vhangup),
    };
    match call.number {
        number if number == kill && call.second == signal.0 => Call::Kill(call.first as i32),
        number if number == ioctl => Call::Ioctl(Request(call.second)),
        number if number == vhangup => Call::Vhangup,
        _ => Call::Other,
    }
}

/// What sent a signal, and whether the current task is responsible: in an interrupt or a worker
/// it is a bystander.
fn origin(record: &raw::Signal, signal: Signal, call: Call) -> (Origin, bool) {
    let hangup = matches!(signal, Signal::SIGHUP | Signal::SIGCONT);
    let key = matches!(signal, Signal::SIGINT | Signal::SIGQUIT | Signal::SIGTSTP);
    let namespace_exit = signal == Signal::SIGKILL
        && record.exit_phase == exit_phase::NOTIFY
        && (record.current.ns_pid == 1 || record.current.pid == 1);
    match (record.info, record.exit_phase, call) {
        (info::FULL, ..) if matches!(record.code, abi::SI_USER | abi::SI_QUEUE | abi::SI_TKILL) => {
            (Origin::Process, true)
        }
        // From Linux 7.3, `kill` passes no siginfo.
        (info::NONE, _, Call::Kill(_)) => (Origin::Process, true),
        (info::NONE, exit_phase::NOTIFY, _) => (Origin::ParentDeath, true),
        (info::NONE, _, Call::Ioctl(Request::TIOCNOTTY)) if hangup => (Origin::Tiocnotty, true),
        (info::NONE, ..) => (Origin::Kernel, signal == Signal::SIGKILL),
        (info::FULL, phase, _) => (Origin::Kernel, signal == Signal::SIGCHLD && phase == exit_phase::NOTIFY),
        (_, exit_phase::NOTIFY, _) if hangup => (Origin::OrphanedGroup, true),
        (_, exit_phase::TERMINAL, _) if hangup => (Origin::LeaderExit, true),
        (_, _, Call::Vhangup | Call::Ioctl(Request::TIOCVHANGUP)) if hangup => (Origin::Vhangup, true),
        _ if hangup => (Origin::TerminalClosed, true),
        _ if signal == Signal::SIGTTIN => (Origin::BackgroundRead, true),
        (_, _, Call::Ioctl(_)) if signal == Signal::SIGTTOU => (Origin::BackgroundIoctl, true),
        _ if signal == Signal::SIGTTOU => (Origin::BackgroundWrite, true),
        _ if key => (Origin::Keyboard, matches!(call, Call::Ioctl(Request::TIOCSTI | Request::TIOCSIG))),
        _ if namespace_exit => (Origin::NamespaceExit, true),
        _ => (Origin::Kernel, false),
    }
}

fn signalled(record: &raw::Signal) -> Signalled {
    let signal = Signal(record.signal.into());
    let call = call(record.call, signal);
    let (origin, responsible) = origin(record, signal, call);
    let responsible = responsible && record.current.flags & view::KERNEL_THREAD == 0;
    let (handling, blocked) = disposition(record.handling);
    Signalled {
        process: view(&record.target),
        signal,
        origin,
        handling,
        blocked,
        result: match record.result {
            abi::TRACE_SIGNAL_IGNORED => Outcome::Ignored,
            abi::TRACE_SIGNAL_ALREADY_PENDING => Outcome::AlreadyPending,
            abi::TRACE_SIGNAL_OVERFLOW_FAIL => Outcome::Overflow,
            _ => Outcome::Queued,
        },
        sender: responsible.then(|| view(&record.current)),
        aim: if let (Origin::Process, Call::Kill(aim)) = (origin, call) { Some(aim) } else { None },
        request: if let (true, Call::Ioctl(request)) = (responsible, call) { Some(request) } else { None },
    }
}

fn ioctl(record: &raw::Ioctl) -> Option<Ioctl> {
    let flag = |bit| record.flags & bit != 0;
    let modes = |raw::Modes { input, output, local }| Modes { input, output, local };
    let (request, (handling, blocked)) = (Request(record.request), disposition(record.handling));
    Some(Ioctl {
        process: view(&record.process),
        request,
        tty: Tty::from_kernel(record.tty)?,
        handling,
        blocked,
        error: nonzero(record.error, Errno),
        argument: record.argument,
        mount: record.mount,
        master: flag(terminal::MASTER),
        controlling: flag(terminal::CONTROLLING),
        closed: flag(terminal::CLOSED),
        orphaned: verdict(record.orphaned),
        before: flag(terminal::BEFORE_KNOWN).then(|| modes(record.before)),
        after: (request.sets_modes() && record.error == 0).then(|| modes(record.after)),
    })
}

/// `None` for a record that makes no sense, which the caller counts as lost.
pub fn record(bytes: &[u8]) -> Option<(Head, Body)> {
    let (head, bytes) = split::<Head>(bytes)?;
    macro_rules! kinds {
        ($($kind:ident |$it:ident, $rest:pat_param| $body:expr,)*) => {
            match head.kind {
                $(raw::$kind::KIND => {
                    let ($it, $rest) = split::<raw::$kind>(bytes)?;
                    Body::$kind($body)
                })*
                _ => return None,
            }
        };
    }
    let body = kinds! {
        Fork |it, _| Fork { process: view(&it.child), creator: Pid(it.creator) },
        Exec |it, rest| Exec {
            process: view(&it.process),
            args: arguments(rest.get(..it.length as usize)?),
            truncated: it.length < it.full_length,
            ignored: SignalSet(it.ignored),
            blocked: SignalSet(it.blocked),
            compat: it.compat != 0,
        },
        Rename |it, _| Rename { process: view(&it.process) },
        Exit |it, _| Exit {
            process: view(&it.process),
            code: (it.status & 0x7f == 0).then_some((it.status >> 8) as u8),
            signal: nonzero(it.status & 0x7f, Signal),
            heir: nonzero(it.heir, Pid),
            parent_discards: it.parent_discards != 0,
            heir_discards: it.heir_discards != 0,
        },
        Reap |it, _| Reap {
            pid: nonzero(it.pid, Pid),
            ns_pid: nonzero(it.ns_pid, Pid),
            start: (it.start != 0).then_some(it.start / NANOSECONDS_PER_TICK),
            by: nonzero(it.by, Pid),
        },
        Setpgid |it, _| Setpgid {
            process: view(&it.process),
            pid: it.pid,
            pgid: it.pgid,
            error: nonzero(it.error, Errno),
            target: nonzero(it.target, Pid),
            target_pgid: nonzero(it.target_pgid, Pgid),
        },
        Setsid |it, _| Setsid { process: view(&it.process), error: nonzero(it.error, Errno) },
        Kill |it, _| Kill {
            process: view(&it.process),
            pid: it.pid,
            signal: Signal(it.signal),
            error: nonzero(it.error, Errno),
        },
        Signal |it, _| signalled(&it),
        Deliver |it, _| Deliver {
            process: view(&it.process),
            signal: Signal(it.signal),
            handling: disposition(it.handling as u8).0,
            orphaned: verdict(it.orphaned as u8),
        },
        Ioctl |it, _| ioctl(&it)?,
        Open |it, _| Open {
            process: view(&it.process),
            error: nonzero(it.error, Errno),
            nonblocking: it.flags & libc::O_NONBLOCK as u32 != 0,
        },
        IoError |it, _| IoError {
            process: view(&it.process),
            handling: disposition(it.handling as u8).0,
            blocked: disposition(it.handling as u8).1,
            write: it.write != 0,
            closed: it.flags & terminal::CLOSED != 0,
            orphaned: verdict(it.orphaned as u8),
        },
    };
    Some((head, body))
}

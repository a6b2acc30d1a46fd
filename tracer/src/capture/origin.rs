//! Says what sent a signal, and at whom it was aimed.
//!
//! The system call that is running is the kernel's promise; what the tracepoint is handed is not.
//! So the call decides, the rest must agree with it, and where they disagree the origin is unknown.

use Verdict::{Current, Nobody};
use tracer_ebpf::{
    abi,
    record::{self as raw, exit_phase, info, view},
};

use super::arch::{ARCH, NATIVE_SENDING};
use crate::event::{KernelReason, Origin, Request, Signal, SignalSet};

const PIDFD_SIGNAL_PROCESS_GROUP: u32 = 4;

pub struct Source {
    pub origin: Origin,
    /// The current task caused it. In an interrupt or a worker it is only a bystander.
    pub by_current: bool,
    /// As the first argument of `kill`.
    pub aim: Option<i32>,
    pub request: Option<Request>,
    pub motive: Option<KernelReason>,
    pub to_thread: bool,
}

/// The system call that the current task is in.
#[derive(Clone, Copy, PartialEq)]
enum Call {
    /// One that was asked to send this very signal.
    Send {
        aim: Option<i32>,
        /// The caller may have filled in the siginfo itself.
        own_info: bool,
    },
    Ptrace,
    Ioctl(Request),
    Vhangup,
    Other,
}

fn call(record: &raw::Signal) -> Call {
    let numbers = if record.call.compat == 0 {
        &NATIVE_SENDING
    } else {
        &ARCH.compat_sending
    };
    let [first, second, third, fourth] = record.call.arguments;
    let send = |signal: u32, aim: Option<i32>, own_info: bool| {
        if signal == u32::from(record.signal) {
            Call::Send { aim, own_info }
        } else {
            Call::Other
        }
    };
    match record.call.number {
        number if number == numbers.kill => send(second, Some(first as i32), false),
        number if number == numbers.tkill => send(second, None, false),
        number if number == numbers.tgkill => send(third, None, false),
        number if number == numbers.sigqueue => send(second, None, true),
        number if number == numbers.tgsigqueue => send(third, None, true),
        number if number == numbers.pidfd_send_signal => {
            let to_group = fourth & PIDFD_SIGNAL_PROCESS_GROUP != 0;
            // -1 would mean everyone, and group 1 is that of the pid 1 which the pidfd named.
            let group = if record.target.pgid == 1 {
                0
            } else {
                (record.target.pgid as i32).wrapping_neg()
            };
            send(second, to_group.then_some(group), true)
        }
        number if number == numbers.ptrace => Call::Ptrace,
        number if number == numbers.ioctl => Call::Ioctl(Request(second)),
        number if number == numbers.vhangup => Call::Vhangup,
        _ => Call::Other,
    }
}

/// An origin, and whether the current task is behind it.
enum Verdict {
    Current(Origin),
    Nobody(Origin),
}

fn is_to_thread(record: &raw::Signal) -> bool {
    let numbers = if record.call.compat == 0 {
        &NATIVE_SENDING
    } else {
        &ARCH.compat_sending
    };
    [numbers.tkill, numbers.tgkill, numbers.tgsigqueue].contains(&record.call.number)
        && record.clues & raw::clue::OTHER_THREAD != 0
}

fn looks_user_sent(record: &raw::Signal) -> bool {
    record.info == info::FULL && matches!(record.code, abi::SI_USER | abi::SI_QUEUE | abi::SI_TKILL)
}

fn is_hangup(signal: Signal) -> bool {
    matches!(signal, Signal::SIGHUP | Signal::SIGCONT)
}

/// The signal came with no siginfo, and not from a call that sends signals.
fn without_info(record: &raw::Signal, signal: Signal, call: Call) -> Verdict {
    if record.exit_phase == exit_phase::NOTIFY {
        return Current(Origin::ParentDeath);
    }
    if call == Call::Ioctl(Request::TIOCNOTTY) && is_hangup(signal) {
        return Current(Origin::Tiocnotty);
    }
    if signal == Signal::SIGKILL {
        return Current(Origin::Kernel);
    }
    // The kernel has no other reason for these, so this may be a call that is newer than the
    // tracer.
    if SignalSet::JOB_CONTROL.contains(signal)
        || matches!(signal, Signal::SIGUSR1 | Signal::SIGUSR2)
    {
        return Nobody(Origin::Unknown);
    }
    Nobody(Origin::Kernel)
}

fn hangup(record: &raw::Signal, call: Call) -> Verdict {
    match record.exit_phase {
        exit_phase::NOTIFY => return Current(Origin::OrphanedGroup),
        exit_phase::TERMINAL if record.current.pid == record.current.sid => {
            return Current(Origin::LeaderExit);
        }
        _ => {}
    }
    // A terminal that goes away signals only its session's leader.
    if record.target.pid != record.target.sid {
        return Nobody(Origin::Unknown);
    }
    if matches!(call, Call::Vhangup | Call::Ioctl(Request::TIOCVHANGUP)) {
        return Current(Origin::Vhangup);
    }
    Current(Origin::TerminalClosed)
}

fn background_access(record: &raw::Signal, signal: Signal, call: Call) -> Verdict {
    // The kernel signals the caller's own group, for its own terminal.
    if record.current.tty == 0 || record.current.sid != record.target.sid {
        return Nobody(Origin::Unknown);
    }
    match call {
        _ if signal == Signal::SIGTTIN => Current(Origin::BackgroundRead),
        Call::Ioctl(_) => Current(Origin::BackgroundIoctl),
        _ => Current(Origin::BackgroundWrite),
    }
}

fn key(record: &raw::Signal, call: Call) -> Verdict {
    // Its session has no terminal. Ctrl-Alt-Del sends pid 1 such a SIGINT.
    if record.target.pid == record.target.sid && record.target.tty == 0 {
        return Nobody(Origin::Unknown);
    }
    if matches!(call, Call::Ioctl(Request::TIOCSTI | Request::TIOCSIG)) {
        return Current(Origin::Keyboard);
    }
    Nobody(Origin::Keyboard)
}

fn debugger_exits(record: &raw::Signal) -> bool {
    record.exit_phase == exit_phase::NOTIFY && record.clues & raw::clue::DEBUGGED != 0
}

fn motive(record: &raw::Signal) -> Option<KernelReason> {
    match (Signal(record.signal.into()), record.info) {
        (Signal::SIGWINCH, info::KERNEL) => Some(KernelReason::Resize),
        (Signal::SIGKILL, info::NONE) if record.stream.kind == raw::stream::CGROUP_KILL => {
            Some(KernelReason::CgroupKill)
        }
        (Signal::SIGKILL, info::KERNEL) if debugger_exits(record) => {
            Some(KernelReason::DebuggerExit)
        }
        (Signal::SIGKILL, info::KERNEL) if record.clues & raw::clue::OVER_CPU_LIMIT != 0 => {
            Some(KernelReason::CpuLimit)
        }
        _ => None,
    }
}

/// The kernel marked the signal as its own.
fn from_kernel(record: &raw::Signal, signal: Signal, call: Call) -> Verdict {
    let init_exits = record.exit_phase == exit_phase::NOTIFY
        && (record.current.ns_pid == 1 || record.current.pid == 1);
    match signal {
        Signal::SIGHUP | Signal::SIGCONT => hangup(record, call),
        Signal::SIGTTIN | Signal::SIGTTOU => background_access(record, signal, call),
        Signal::SIGINT | Signal::SIGQUIT | Signal::SIGTSTP => key(record, call),
        Signal::SIGKILL if init_exits => Current(Origin::NamespaceExit),
        Signal::SIGKILL if debugger_exits(record) => Current(Origin::Kernel),
        _ => Nobody(Origin::Kernel),
    }
}

fn judge(record: &raw::Signal, call: Call) -> Verdict {
    let signal = Signal(record.signal.into());
    if let Call::Send { own_info, .. } = call {
        let agrees = record.info == info::NONE
            || looks_user_sent(record)
            || own_info && record.info == info::FULL;
        return if agrees {
            Current(Origin::Process)
        } else {
            Nobody(Origin::Unknown)
        };
    }
    // PTRACE_ATTACH and PTRACE_KILL.
    if call == Call::Ptrace && matches!(signal, Signal::SIGSTOP | Signal::SIGKILL) {
        return Current(Origin::Process);
    }
    match record.info {
        info::NONE => without_info(record, signal, call),
        info::KERNEL => from_kernel(record, signal, call),
        _ if looks_user_sent(record) => Nobody(Origin::Unknown),
        _ if signal == Signal::SIGCHLD && record.exit_phase == exit_phase::NOTIFY => {
            Current(Origin::Kernel)
        }
        _ => Nobody(Origin::Kernel),
    }
}

pub fn source(record: &raw::Signal) -> Source {
    let call = call(record);
    let (origin, by_current) = match judge(record, call) {
        Current(origin) => (origin, record.current.flags & view::KERNEL_THREAD == 0),
        Nobody(origin) => (origin, false),
    };
    let mut source = Source {
        origin,
        by_current,
        aim: None,
        request: None,
        to_thread: origin == Origin::Process && is_to_thread(record),
        motive: None,
    };
    if origin == Origin::Kernel {
        source.motive = motive(record);
    }
    match call {
        Call::Send { aim, .. } if by_current => source.aim = aim,
        Call::Ioctl(request) if by_current => source.request = Some(request),
        _ => {}
    }
    source
}

#[cfg(test)]
mod tests {
    use bytemuck::Zeroable;

    use super::*;

    fn sigterm(number: u32, arguments: [u32; 4], info: u8, code: i32) -> Source {
        let call = raw::Call {
            number,
            compat: 0,
            arguments,
        };
        let target = raw::View {
            pgid: 7,
            ..Zeroable::zeroed()
        };
        source(&raw::Signal {
            call,
            target,
            info,
            code,
            signal: 15,
            ..Zeroable::zeroed()
        })
    }

    #[test]
    fn kill_has_a_sender_with_a_siginfo_and_without() {
        for info in [info::NONE, info::FULL] {
            let source = sigterm(NATIVE_SENDING.kill, [9, 15, 0, 0], info, abi::SI_USER);
            assert_eq!(
                (source.origin, source.by_current, source.aim),
                (Origin::Process, true, Some(9))
            );
        }
    }

    #[test]
    fn a_pidfd_aims_at_a_group_only_with_its_flag() {
        let aim = |flags| {
            sigterm(
                NATIVE_SENDING.pidfd_send_signal,
                [3, 15, 0, flags],
                info::FULL,
                abi::SI_USER,
            )
            .aim
        };
        assert_eq!((aim(0), aim(PIDFD_SIGNAL_PROCESS_GROUP)), (None, Some(-7)));
    }

    #[test]
    fn facts_that_disagree_name_nobody() {
        let cases = [
            sigterm(
                NATIVE_SENDING.kill,
                [9, 15, 0, 0],
                info::FULL,
                abi::SI_TIMER,
            ),
            sigterm(NATIVE_SENDING.kill, [9, 2, 0, 0], info::FULL, abi::SI_USER),
            sigterm(9999, [9, 15, 0, 0], info::NONE, 0),
        ];
        for source in cases {
            assert_eq!(
                (source.origin, source.by_current, source.aim),
                (Origin::Unknown, false, None)
            );
        }
    }
}

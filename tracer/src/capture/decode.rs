//! Turns the probes' records into events.

use tracer_ebpf::{
    abi,
    record::{self as raw, Body as _, Head, handling, orphaned, terminal, view},
};

use super::{arch, clock::Clock, file_systems, memory, origin};
use crate::event::{
    BindError, Body, Comm, Deliver, Errno, Exec, Exit, Fork, Handling, IoError, Ioctl, Kill, Modes,
    Mount, Open, Outcome, Pgid, Pid, Read, ReadAnomaly, Reap, Rename, Request, Setpgid, Setsid,
    Sid, Signal, SignalSet, Signalled, Stream, Take, Test, Text, Tty, View, WaitError, Waiting,
    command,
};

fn split<T: bytemuck::Pod>(bytes: &[u8]) -> Option<(T, &[u8])> {
    let (front, rest) = bytes.split_at_checked(size_of::<T>())?;
    Some((bytemuck::pod_read_unaligned(front), rest))
}

fn nonzero<T>(number: u32, wrap: fn(u32) -> T) -> Option<T> {
    (number != 0).then(|| wrap(number))
}

fn view(from: &raw::View, clock: Clock) -> View {
    let flag = |bit| from.flags & bit != 0;
    View {
        pid: Pid(from.pid),
        // A process of another namespace is none of this trace's business.
        comm: if from.pid == 0 {
            Comm::default()
        } else {
            Comm::new(&from.comm)
        },
        start: clock.start_in_probe(from.start),
        ppid: Pid(from.ppid),
        pgid: Pgid(from.pgid),
        sid: Sid(from.sid),
        tty: Tty::from_kernel(from.tty),
        mount: nonzero(from.mount, Mount),
        foreground: nonzero(from.foreground, Pgid),
        uid: from.uid,
        ns_pid: if from.pid == 0 {
            None
        } else {
            nonzero(from.ns_pid, Pid)
        },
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
    let end = if padded {
        bytes
            .iter()
            .rposition(|byte| *byte != 0)
            .map_or(0, |last| last + 1)
    } else {
        bytes.len()
    };
    let arguments = bytes[..end].split_inclusive(|byte| *byte == 0);
    arguments
        .map(|argument| Text::new(argument.strip_suffix(&[0]).unwrap_or(argument)))
        .collect()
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

fn stream(from: raw::Stream) -> Stream {
    match from.kind {
        raw::stream::CLOSED => Stream::Closed,
        raw::stream::NULL => Stream::Null,
        raw::stream::PIPE => Stream::Pipe(from.inode),
        raw::stream::SOCKET => Stream::Socket(from.inode),
        raw::stream::TERMINAL if from.nonblocking != 0 => Stream::NonblockingTerminal,
        raw::stream::TERMINAL => Stream::Terminal,
        _ => Stream::Other,
    }
}

fn waiting(record: &raw::Signal) -> Option<Waiting> {
    let raw::Call { number, compat, .. } = record.target_call;
    if arch::is_wait(number, compat != 0) {
        return Some(Waiting::Child);
    }
    let reads_terminal =
        arch::is_read(number, compat != 0) && stream(record.target_stream).is_terminal();
    reads_terminal.then_some(Waiting::Terminal)
}

fn signalled(record: &raw::Signal, clock: Clock) -> Signalled {
    let source = origin::source(record);
    let (handling, blocked) = disposition(record.handling);
    Signalled {
        process: view(&record.target, clock),
        signal: Signal(record.signal.into()),
        origin: source.origin,
        handling,
        blocked,
        result: match record.result {
            abi::TRACE_SIGNAL_IGNORED => Outcome::Ignored,
            abi::TRACE_SIGNAL_ALREADY_PENDING => Outcome::AlreadyPending,
            abi::TRACE_SIGNAL_OVERFLOW_FAIL => Outcome::Overflow,
            _ => Outcome::Queued,
        },
        sender: source.by_current.then(|| view(&record.current, clock)),
        aim: source.aim,
        request: source.request,
        descriptor: source
            .origin
            .is_background()
            .then_some(record.call.arguments[0]),
        motive: source.motive,
        stream: Some(stream(record.stream)).filter(|stream| stream.is_channel()),
        waiting: waiting(record),
        to_thread: source.to_thread,
        // A process of another namespace is none of this trace's business.
        sender_parent: (source.by_current
            && record.current.ppid != 0
            && record.parent_comm[0] != 0)
            .then(|| Comm::new(&record.parent_comm)),
        handles_sigterm: record.clues & raw::clue::CATCHES_SIGTERM != 0,
    }
}

fn ioctl(record: &raw::Ioctl, clock: Clock) -> Option<Ioctl> {
    let flag = |bit| record.flags & bit != 0;
    let modes = |raw::Modes {
                     input,
                     output,
                     local,
                 }| Modes {
        input,
        output,
        local,
    };
    let (request, (handling, blocked)) = (Request(record.request), disposition(record.handling));
    Some(Ioctl {
        process: view(&record.process, clock),
        request,
        tty: Tty::from_kernel(record.tty)?,
        handling,
        blocked,
        error: nonzero(record.error, Errno),
        argument: record.argument,
        mount: nonzero(record.mount, Mount),
        master: flag(terminal::MASTER),
        controlling: flag(terminal::CONTROLLING),
        closed: flag(terminal::CLOSED),
        orphaned: verdict(record.orphaned),
        before: flag(terminal::BEFORE_KNOWN).then(|| modes(record.before)),
        after: (request.sets_modes() && record.error == 0).then(|| modes(record.after)),
    })
}

fn until_nul(bytes: &[u8]) -> &[u8] {
    &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())]
}

fn bind_error(record: &raw::BindError, clock: Clock) -> BindError {
    let [low, high, rest @ ..] = &record.address;
    let family = i32::from(u16::from_ne_bytes([*low, *high]));
    let path = match rest {
        [0, name @ ..] => [b"@", until_nul(name)].concat(),
        path => until_nul(path).to_vec(),
    };
    BindError {
        process: view(&record.process, clock),
        port: matches!(family, libc::AF_INET | libc::AF_INET6)
            .then(|| u16::from_be_bytes([rest[0], rest[1]])),
        path: (family == libc::AF_UNIX).then(|| Text::new(path)),
        holders: Vec::new(),
        time_wait: false,
    }
}

/// `None` for a record that makes no sense, which the caller counts as lost.
pub fn record(bytes: &[u8], clock: Clock) -> Option<(Head, Body)> {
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
        Fork |it, _| Fork {
            process: view(&it.child, clock),
            creator: Pid(it.creator),
            ignored: SignalSet(it.ignored),
            blocked: SignalSet(it.blocked),
        },
        Exec |it, rest| Exec {
            process: view(&it.process, clock),
            args: arguments(rest.get(..it.length as usize)?),
            truncated: it.length < it.full_length,
            ignored: SignalSet(it.ignored),
            blocked: SignalSet(it.blocked),
            streams: it.streams.map(stream),
            compat: it.compat != 0,
        },
        Test |it, _| Test { process: view(&it.process, clock), name: command::test_name(until_nul(&it.variable)) },
        BindError |it, _| bind_error(&it, clock),
        Rename |it, _| Rename { process: view(&it.process, clock) },
        Exit |it, _| Exit {
            process: view(&it.process, clock),
            code: (it.status & 0x7f == 0).then_some((it.status >> 8) as u8),
            signal: nonzero(it.status & 0x7f, Signal),
            core: it.status & 0x80 != 0,
            oom: (it.oom_cgroup != 0).then(|| Box::new(memory::shortage(it.oom_cgroup, Pid(it.process.ppid)))),
            full_file_system: (it.status & 0x7f == Signal::SIGBUS.0).then(|| file_systems::full(Pid(it.process.ppid))).flatten(),
            streams: it.streams.map(stream),
            read_key: it.read_key != 0,
            heir: nonzero(it.heir, Pid),
            parent_discards: it.parent_discards != 0,
            heir_discards: it.heir_discards != 0,
        },
        Reap |it, _| Reap {
            pid: nonzero(it.pid, Pid),
            ns_pid: nonzero(it.ns_pid, Pid),
            start: (it.start != 0).then(|| clock.start_in_probe(it.start)),
            by: nonzero(it.by, Pid),
        },
        Setpgid |it, _| Setpgid {
            process: view(&it.process, clock),
            pid: it.pid,
            pgid: it.pgid,
            error: nonzero(it.error, Errno),
            target: nonzero(it.target, Pid),
            target_pgid: nonzero(it.target_pgid, Pgid),
        },
        Setsid |it, _| Setsid { process: view(&it.process, clock), error: nonzero(it.error, Errno) },
        Kill |it, _| Kill {
            process: view(&it.process, clock),
            pid: it.pid,
            signal: Signal(it.signal),
            error: nonzero(it.error, Errno),
        },
        Signal |it, _| signalled(&it, clock),
        Deliver |it, _| Deliver {
            process: view(&it.process, clock),
            signal: Signal(it.signal),
            handling: disposition(it.handling as u8).0,
            orphaned: verdict(it.orphaned as u8),
        },
        Take |it, _| Take { process: view(&it.process, clock), signal: Signal(it.signal) },
        WaitError |it, _| WaitError { process: view(&it.process, clock) },
        Read |it, _| Read {
            process: view(&it.process, clock),
            outcome: match it.outcome {
                raw::oddity::WOULD_BLOCK => ReadAnomaly::WouldBlock,
                raw::oddity::CLOSED => ReadAnomaly::Closed,
                _ => ReadAnomaly::Shared,
            },
            other: nonzero(it.other, Pid),
        },
        Ioctl |it, _| ioctl(&it, clock)?,
        Open |it, _| Open {
            process: view(&it.process, clock),
            error: nonzero(it.error, Errno),
            nonblocking: it.flags & libc::O_NONBLOCK as u32 != 0,
        },
        IoError |it, _| IoError {
            process: view(&it.process, clock),
            handling: disposition(it.handling as u8).0,
            blocked: disposition(it.handling as u8).1,
            write: it.write != 0,
            closed: it.flags & terminal::CLOSED != 0,
            orphaned: verdict(it.orphaned as u8),
        },
    };
    Some((head, body))
}

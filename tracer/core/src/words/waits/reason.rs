//! One wait of one process, in words.

use crate::{
    event::{
        Device, Signal, Text, Who,
        inspection::{Channel, Endpoint, Protocol, Socket, SocketState, Wait, WakerKind},
    },
    explain::{
        Certainty, terminal,
        waits::{Graph, Holder, Interest, Node, Reason, Waker},
    },
    words::{self, list, processes},
};

pub fn descriptor(number: u32) -> String {
    match number {
        0 => "stdin".into(),
        1 => "stdout".into(),
        2 => "stderr".into(),
        _ => format!("descriptor {number}"),
    }
}

pub fn medium(end: &Endpoint) -> &'static str {
    match end.channel {
        Channel::Socket(_) => "socket pair",
        Channel::Master(_) | Channel::Terminal(_) => "pty",
        _ => "pipe",
    }
}

pub fn file(graph: &Graph<'_>, channel: Channel) -> String {
    graph
        .inspection
        .path(channel)
        .map_or("a file".into(), Text::to_string)
}

/// "port 80", or the path of a Unix socket.
pub fn listening_on(socket: &Socket) -> String {
    match (socket.protocol, socket.port, &socket.local) {
        (Protocol::Udp, Some(port), _) => format!("UDP port {port}"),
        (_, Some(port), _) => format!("port {port}"),
        (_, _, Some(path)) => path.to_string(),
        _ => "a socket".into(),
    }
}

pub fn listeners(node: &Node<'_>) -> String {
    let mut places: Vec<_> = node
        .reasons
        .iter()
        .filter_map(|reason| match reason.waker {
            Waker::Listener(socket) => Some(listening_on(socket)),
            _ => None,
        })
        .collect();
    places.dedup();
    list(places)
}

pub fn remote(socket: &Socket) -> String {
    match (&socket.remote, &socket.local) {
        (Some(remote), _) => remote.to_string(),
        (None, Some(own)) => format!("a client of {own}"),
        _ => "another process".into(),
    }
}

fn names(waiter: Who, holders: &[Holder]) -> String {
    let others: Vec<_> = holders
        .iter()
        .map(|holder| holder.who)
        .filter(|who| *who != waiter)
        .collect();
    match (others.is_empty(), others.len() < holders.len()) {
        (true, _) => "it".into(),
        (false, true) => format!("{} and this process", processes(&others)),
        (false, false) => processes(&others),
    }
}

fn other_end(waiter: Who, holders: &[Holder]) -> String {
    match holders {
        [] => "No process in sight has the other end.".into(),
        [only] if only.who == waiter => "No other process has the other end.".into(),
        [only] => format!(
            "{} has the other end as its {}.",
            only.who,
            descriptor(only.end.descriptor)
        ),
        _ => format!("The other end is open in {}.", names(waiter, holders)),
    }
}

fn pipe(graph: &Graph<'_>, waiter: Who, end: &Endpoint, holders: &[Holder]) -> String {
    let object = match end.channel {
        Channel::NamedPipe(_) => format!("the named pipe {}", file(graph, end.channel)),
        _ => format!("a {}", medium(end)),
    };
    let own = descriptor(end.descriptor);
    match (end.opening, end.write) {
        (true, true) => format!("waits for somebody to open {object} for reading."),
        (true, false) => format!("waits for somebody to open {object} for writing."),
        (_, true) => format!(
            "waits for room in {object} that is full (its {own}). {}",
            other_end(waiter, holders)
        ),
        _ => format!(
            "waits to read from {object} (its {own}). {}",
            other_end(waiter, holders)
        ),
    }
}

fn connection(waiter: Who, end: &Endpoint, socket: &Socket, holders: &[Holder]) -> String {
    let (remote, peer) = (remote(socket), names(waiter, holders));
    let waiting = match socket.state {
        SocketState::Connecting => {
            format!("waits for a connection to {remote}, which has not answered.")
        }
        _ if end.write => format!("waits for room to send to {remote}."),
        _ => format!("waits to read from {remote}."),
    };
    let lookup = if socket.port == Some(53) {
        " That is probably a name lookup (DNS)."
    } else {
        ""
    };
    match socket.state {
        _ if holders.is_empty() => format!("{waiting}{lookup}"),
        SocketState::Unaccepted => {
            format!("{waiting} {peer} listens there, and has not accepted the connection.")
        }
        _ => format!("{waiting}{lookup} The other end is open in {peer}."),
    }
}

fn lock(graph: &Graph<'_>, waiter: Who, end: &Endpoint, holders: &[Holder]) -> String {
    let kind = if matches!(end.channel, Channel::Flock(_)) {
        "flock"
    } else {
        "fcntl"
    };
    let waiting = format!("waits for a lock ({kind}) on {}.", file(graph, end.channel));
    match holders {
        [] => format!("{waiting} No process in sight holds it."),
        [only] if only.who == waiter => {
            format!("{waiting} It holds that lock itself, by another descriptor.")
        }
        _ => format!("{waiting} The lock is held by {}.", names(waiter, holders)),
    }
}

fn stopped(graph: &Graph<'_>, node: &Node<'_>, wait: Option<&Wait>) -> String {
    let signal = node.inspected.stop_signal;
    let opening = signal.map_or("is stopped".into(), |signal| {
        format!("is stopped by {signal}")
    });
    let rest = match (wait, wait.and_then(|wait| wait.ends.first())) {
        (Some(wait), _) if wait.is_in("ioctl") => " in a change of the terminal's settings.",
        (Some(wait), _) if wait.is_in("kill") => {
            return "has stopped its own group with SIGTTIN. An interactive shell does that when it \
                    starts in the background."
                .into();
        }
        (_, Some(end)) if end.write => " in a write to the terminal.",
        (Some(_), _) if signal.is_none() => {
            " in a read from the terminal. Ctrl-Z does that, and so does a read from the background."
        }
        (Some(_), _) if signal.is_some_and(Signal::is_background_stop) => {
            " in a read from the terminal. The kernel stops a job that reads there from the background."
        }
        (Some(_), _) => " in a read from the terminal.",
        _ if graph.stopped_by_member(node).is_some() => {
            ", probably because another member of its group needs the terminal."
        }
        _ if node.inspected.waits.iter().any(|wait| wait.is_in("kill")) => {
            ", just after it sent a signal."
        }
        _ => ".",
    };
    opening + rest
}

fn terminal_input(graph: &Graph<'_>, node: &Node<'_>, device: Device) -> String {
    let waiting = format!("waits for input from the terminal {}.", device.tty);
    let [_, outputs @ ..] = node.inspected.streams;
    if outputs.iter().all(|output| output.is_channel()) {
        return format!("{waiting} Its output goes to a pipe, so a prompt would not be seen.");
    }
    let reads_keys = graph
        .inspection
        .terminal(device)
        .is_some_and(|state| !state.modes.has_line_mode());
    if reads_keys {
        return format!("{waiting} It reads single keys, as a pager, an editor or a prompt does.");
    }
    waiting
}

fn other(kind: WakerKind, wait: Option<&Wait>) -> String {
    let call = match wait
        .map(|wait| wait.call.to_string())
        .filter(|call| !call.is_empty())
    {
        Some(call) => call,
        None => "a call that the kernel does not show".into(),
    };
    let owner = wait.and_then(|wait| wait.owner).unwrap_or_default();
    match kind {
        WakerKind::Timer if wait.is_some_and(|wait| wait.wakers.contains(&WakerKind::Event)) => {
            format!("waits for a timer in an event loop ({call}).")
        }
        WakerKind::Timer => format!("waits for a timer ({call})."),
        WakerKind::Signal => format!("waits for a signal ({call})."),
        WakerKind::FileChange => "waits for a change in the files that it watches.".into(),
        WakerKind::Hangup => "waits for the other end of a descriptor to be closed.".into(),
        WakerKind::Event => format!(
            "is idle in an event loop ({call}). A signal or another of its threads could wake it."
        ),
        WakerKind::OwnThreads => {
            "waits for a lock or a condition that only a thread of its own process could release."
                .into()
        }
        WakerKind::Join => format!("waits for thread {owner} to end."),
        WakerKind::Mutex if wait.is_some_and(Wait::owns_its_mutex) => {
            "waits for a mutex that the same thread has probably locked before.".into()
        }
        WakerKind::Mutex => format!("waits for a mutex. Thread {owner} probably owns it."),
        WakerKind::SharedMemory => {
            "waits for a lock or a semaphore that it shares with other processes.".into()
        }
        WakerKind::Disk => format!(
            "is in {call}, in a sleep that signals may not interrupt. That is probably a disk."
        ),
        WakerKind::NetworkFileSystem => {
            format!("waits in {call} for the server of a network or FUSE file system.")
        }
        WakerKind::Unread | WakerKind::Unknown => format!("is asleep in {call}."),
    }
}

/// Whole sentences, without the subject of the first.
pub fn predicate(graph: &Graph<'_>, node: &Node<'_>, reason: &Reason<'_>) -> String {
    let who = node.who();
    match &reason.waker {
        Waker::Busy => "is working.".into(),
        Waker::Zombie => "has ended.".into(),
        Waker::Frozen(cgroup) => format!("is frozen, with its cgroup {cgroup}."),
        Waker::Debugger(pid) => {
            let debugger = graph.node(*pid).map_or_else(
                || words::named(graph.model, *pid),
                |debugger| debugger.who().to_string(),
            );
            format!("is held stopped by its debugger, {debugger}.")
        }
        Waker::Stopped => stopped(graph, node, reason.wait),
        Waker::Processes(all, interest) => {
            let are_children = all.iter().all(|other| {
                graph
                    .node(other.pid)
                    .is_some_and(|other| other.parent == Some(who.pid))
            });
            let noun = match (are_children, all.len()) {
                (false, _) => "the end of",
                (_, 1) => "its child",
                _ => "its children",
            };
            match interest {
                Interest::Polled => format!(
                    "sleeps on a timer, and may be checking on {noun} {}.",
                    processes(all)
                ),
                _ => format!("waits for {noun} {}.", processes(all)),
            }
        }
        Waker::Pipe(end, holders) => pipe(graph, who, end, holders),
        Waker::Connection(end, socket, holders) => connection(who, end, socket, holders),
        Waker::Lock(end, holders) => lock(graph, who, end, holders),
        Waker::Listener(_) => format!("waits for clients on {}.", listeners(node)),
        Waker::TerminalInput(device) => terminal_input(graph, node, *device),
        Waker::TerminalOutput(device) => match terminal::jam(graph.inspection, *device) {
            Some(jam) => format!(
                "waits to write to the terminal {}: {}.",
                device.tty,
                words::terminal::jam_cause(jam)
            ),
            None => format!("waits for the terminal {}.", device.tty),
        },
        Waker::Master(end, job) => {
            let verb = if end.write {
                "waits to write to"
            } else {
                "waits for output from"
            };
            match &job[..] {
                [] => format!("{verb} a terminal whose master it has."),
                _ => format!("{verb} the terminal of {}.", processes(job)),
            }
        }
        Waker::Other(kind) => other(*kind, reason.wait),
    }
}

/// What a leftover at the end of a chain does with the stream.
pub fn leftover(holder: &Holder) -> String {
    let exited = match holder.left_over {
        Some(Certainty::Seen) => "has ended",
        _ => "has probably ended",
    };
    format!(
        "still has the {} as its {}. The process that started it {exited}.",
        medium(&holder.end),
        descriptor(holder.end.descriptor)
    )
}

/// "its thread 12 (reader)", or `None` for the first thread.
pub fn thread(node: &Node<'_>, wait: &Wait) -> Option<String> {
    let first = wait.threads.first().filter(|_| !node.is_first(wait))?;
    let name = wait
        .name
        .map(|name| format!(" ({name})"))
        .unwrap_or_default();
    Some(format!("its thread {first}{name}"))
}

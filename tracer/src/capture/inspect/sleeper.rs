//! Gathers what could wake one thread that is asleep.

use std::{
    fs::{self, File},
    os::unix::{ffi::OsStrExt, fs::FileExt},
    path::Path,
};

use bytemuck::Pod;
use rustc_hash::FxHashMap;

use super::{
    calls,
    descriptors::Table,
    parse::{self, Watched},
    sockets::Sockets,
};
use crate::event::{
    Pid, SignalSet, Text, Who,
    inspection::{
        Channel, Endpoint, FileId, NamedFile, Protocol, Socket, SocketState, Wait, WakerKind,
    },
    request::Candidate,
};

/// Of one poll or epoll set. A process with a larger set is marked as read in part.
pub const MOST_WATCHED: usize = 16_384;

/// What all the threads of one inspection share.
#[derive(Default)]
pub struct Shared {
    pub candidates: FxHashMap<Pid, Candidate>,
    pub children: FxHashMap<Pid, Vec<Candidate>>,
    pub sockets: Sockets,
    /// The sockets and files that the waits have named so far.
    pub named_sockets: FxHashMap<u32, Socket>,
    pub named_files: FxHashMap<FileId, NamedFile>,
}

impl Shared {
    pub fn new(candidates: &[Candidate]) -> Self {
        let mut shared = Self::default();
        for candidate in candidates {
            shared.candidates.insert(candidate.who.pid, *candidate);
            shared
                .children
                .entry(candidate.ppid)
                .or_default()
                .push(*candidate);
        }
        shared
    }

    pub fn children(&self, parent: Pid) -> &[Candidate] {
        self.children.get(&parent).map_or(&[], Vec::as_slice)
    }

    pub fn name_file(&mut self, file: FileId, path: &Path) {
        let path = Text::new(path.as_os_str().as_bytes());
        self.named_files.insert(file, NamedFile { file, path });
    }
}

pub struct Sleeper<'a> {
    pub shared: &'a mut Shared,
    pub process: &'a Candidate,
    pub table: Table,
    /// The threads of the process, by the ids that the process knows them by.
    pub threads: &'a FxHashMap<u32, Pid>,
    pub is_uninterruptible: bool,
    /// The signals that the process takes with `sigwait` or from a signalfd.
    pub taken: &'a mut SignalSet,
    /// It watches more descriptors than were read.
    pub is_cut_short: &'a mut bool,
    pub wait: Wait,
}

impl Sleeper<'_> {
    /// The kernel function in which it sleeps.
    pub fn function(&self) -> String {
        fs::read_to_string(format!("/proc/{}/wchan", self.table.thread)).unwrap_or_default()
    }

    /// Only ever for an argument of its call. A null pointer reads as zeroes.
    pub fn memory(&self, address: u64, length: usize) -> Option<Vec<u8>> {
        let mut bytes = vec![0; length];
        if address != 0 {
            let memory = File::open(format!("/proc/{}/mem", self.table.thread)).ok()?;
            memory.read_exact_at(&mut bytes, address).ok()?;
        }
        Some(bytes)
    }

    pub fn read<T: Pod>(&self, address: u64) -> Option<T> {
        Some(bytemuck::pod_read_unaligned(
            &self.memory(address, size_of::<T>())?,
        ))
    }

    pub fn string(&self, address: u64) -> Option<Vec<u8>> {
        let mut bytes = vec![0; libc::PATH_MAX as usize];
        let memory = File::open(format!("/proc/{}/mem", self.table.thread)).ok()?;
        let length = memory.read_at(&mut bytes, address).ok()?;
        bytes.truncate(memchr::memchr(0, &bytes[..length])?);
        Some(bytes)
    }

    pub fn add(&mut self, waker: WakerKind) {
        if !self.wait.wakers.contains(&waker) {
            self.wait.wakers.push(waker);
        }
    }

    pub fn add_timer_if(&mut self, is_timed: bool) {
        if is_timed {
            self.add(WakerKind::Timer);
        }
    }

    pub fn name_file(&mut self, file: FileId, path: &Path) {
        self.shared.name_file(file, path);
    }

    /// `number` is as the first argument of `waitpid`, in the caller's pid namespace.
    pub fn await_child(&mut self, number: i32) {
        let owner = self.process;
        let inner = |who: Who| {
            who.ns_pid
                .filter(|_| owner.who.ns_pid.is_some())
                .unwrap_or(who.pid)
        };
        let is_meant = |child: &&Candidate| match number {
            1.. => inner(child.who).0 == number.unsigned_abs(),
            0 => child.pgid == owner.pgid,
            -1 => false,
            _ => owner.who.ns_pid.is_none() && child.pgid.0 == number.unsigned_abs(),
        };
        let children = self.shared.children(owner.who.pid).iter();
        let meant: Vec<_> = children
            .filter(is_meant)
            .map(|child| child.who.pid)
            .collect();
        match meant[..] {
            [only] => self.wait.child = Some(only),
            [] if number > 0 && owner.who.ns_pid.is_none() => {
                self.wait.child = Some(Pid(number.unsigned_abs()))
            }
            [] => self.wait.child = Some(Pid(0)),
            _ => self.wait.processes.extend(meant),
        }
    }

    pub fn await_lock(
        &mut self,
        descriptor: u32,
        channel: impl FnOnce(FileId) -> Channel,
        is_exclusive: bool,
    ) -> Option<()> {
        let (file, _) = self.table.file(descriptor)?;
        self.name_file(file, &self.table.link(descriptor)?);
        self.wait.ends.push(Endpoint::new(
            descriptor,
            channel(file),
            !is_exclusive,
            is_exclusive,
        ));
        Some(())
    }

    /// `set` is `None` if it could not be read.
    pub fn watch_set(&mut self, set: Option<Vec<Watched>>, is_timed: bool) {
        self.add_timer_if(is_timed);
        let Some(set) = set else {
            return self.add(WakerKind::Unknown);
        };
        // A handler ends such a call, so it can serve as a wait for a signal.
        self.add(WakerKind::Signal);
        if set.len() >= MOST_WATCHED {
            *self.is_cut_short = true;
        }
        set.into_iter()
            .take(MOST_WATCHED)
            .for_each(|one| self.watch(one));
    }

    pub fn watch(&mut self, watched: Watched) {
        if self.try_watch(watched).is_none() {
            self.add(calls::storage(&self.function(), self.is_uninterruptible));
        }
    }

    fn try_watch(&mut self, watched: Watched) -> Option<()> {
        let descriptor = watched.descriptor;
        let link = self.table.link(descriptor)?;
        if let Some(kind) = link
            .to_str()
            .and_then(|link| link.strip_prefix("anon_inode:"))
        {
            return self.watch_anonymous(descriptor, kind.trim_matches(['[', ']']));
        }
        let channel = self.table.channel(descriptor, &link).or_else(|| {
            let (file, _) = self
                .table
                .file(descriptor)
                .filter(|(_, is_pipe)| *is_pipe)?;
            self.name_file(file, &link);
            Some(Channel::NamedPipe(file))
        })?;
        if let (Channel::Pipe(now) | Channel::Socket(now), Some(then)) = (channel, watched.inode)
            && now != then as u32
        {
            return None;
        }
        let mut peer = None;
        let open = self.table.held(descriptor, channel)?;
        let (mut read, write) = (watched.read && open.read, watched.write && open.write);
        if let Channel::Socket(inode) = channel {
            let known = self
                .shared
                .sockets
                .look_up(inode, self.table.thread)?
                .clone();
            peer = known.peer;
            if let Some(socket) = known.socket {
                if self.is_door_for_tools(&socket) {
                    self.add(WakerKind::Event);
                    return Some(());
                }
                read &= socket.state != SocketState::Connecting || !write;
                self.shared.named_sockets.insert(inode, socket);
            }
        }
        if !read && !write {
            self.add(WakerKind::Hangup);
        }
        for (is_awaited, write) in [(read, false), (write, true)] {
            if is_awaited {
                self.wait.ends.push(Endpoint {
                    peer,
                    ..Endpoint::new(descriptor, channel, !write, write)
                });
            }
        }
        Some(())
    }

    /// A runtime lets tools in through a side thread, on a Unix socket that is named after its pid.
    /// That makes no server of it, and `--stacks` itself can make a runtime open one.
    fn is_door_for_tools(&self, socket: &Socket) -> bool {
        let who = self.process.who;
        let own = who.ns_pid.unwrap_or(who.pid).to_string();
        let has_pid = |path: &Text| {
            let name = path
                .bytes()
                .rsplit(|byte| *byte == b'/')
                .next()
                .unwrap_or_default();
            name.split(|byte| !byte.is_ascii_digit())
                .any(|number| number == own.as_bytes())
        };
        socket.state == SocketState::Listening
            && socket.protocol == Protocol::Unix
            && self.table.thread != who.pid
            && socket.local.as_ref().is_some_and(has_pid)
    }

    fn watch_anonymous(&mut self, descriptor: u32, kind: &str) -> Option<()> {
        let info = self.table.info(descriptor);
        match kind {
            // The kernel allows no cycle of sets, and only a few levels.
            "eventpoll" => self.watch_set(Some(parse::epoll_set(&info)), false),
            "eventfd" | "io_uring" => self.add(WakerKind::Event),
            "timerfd" if parse::field(&info, "it_value:") == Some("(0, 0)") => {
                self.add(WakerKind::Event)
            }
            "timerfd" => self.add(WakerKind::Timer),
            "signalfd" => {
                self.taken.0 |= parse::signals(&info, "sigmask:")?.0;
                self.add(WakerKind::Signal);
            }
            "inotify" if parse::field(&info, "inotify wd:").is_none() => self.add(WakerKind::Event),
            "inotify" | "fanotify" => self.add(WakerKind::FileChange),
            "pidfd" => self.wait.processes.push(parse::number(&info, "Pid:")?),
            _ => return None,
        }
        Some(())
    }

    pub fn finish(mut self, call: &str) -> Wait {
        let wait = &self.wait;
        let names_something =
            wait.child.is_some() || !wait.processes.is_empty() || !wait.ends.is_empty();
        if !names_something && wait.wakers.is_empty() {
            self.add(calls::storage(&self.function(), self.is_uninterruptible));
        }
        // Any call can be ended by a handler. The graph of waits knows which handlers there are.
        if names_something && self.taken.0 == 0 {
            self.wait.wakers.retain(|waker| *waker != WakerKind::Signal);
        }
        let is_closed = |waker: &WakerKind| {
            matches!(
                waker,
                WakerKind::OwnThreads | WakerKind::Join | WakerKind::Mutex
            )
        };
        Wait {
            call: Text::new(call),
            open_ended: !self.wait.wakers.iter().all(is_closed),
            ..self.wait
        }
    }
}

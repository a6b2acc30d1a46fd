//! Who has a port or a file, and what a process has of those.

use std::{
    fs,
    os::unix::{ffi::OsStrExt, fs::FileTypeExt},
    path::Path,
    time::SystemTime,
};

use super::{
    Walk,
    descriptors::{self, Table},
    every_process, parse,
};
use crate::{
    capture::clock::Clock,
    event::{
        BindError, Pid, Span, Time, Who,
        inspection::{Channel, Endpoint, Inspection, Purpose, Socket, SocketState},
        request::{Holdings, Request, Sought},
    },
};

/// A program makes its lock file within this of its start.
const LOCKS_AT_START: Span = Span::millis(5000);
/// The clocks cannot order a start and a file that are closer than this.
const SAME_MOMENT: Span = Span::millis(20);
/// The locks of a process are looked for among this many of its files.
const MOST_FILES: usize = 256;

impl Walk<'_> {
    /// Returns those who listen, and those who are connected.
    fn socket_holders(&mut self, sockets: Vec<Socket>) -> [Vec<Pid>; 2] {
        let [mut listeners, mut connected] = [Vec::new(), Vec::new()];
        for socket in sockets {
            for (pid, held) in self.index().holding(Channel::Socket(socket.inode)) {
                let listens = socket.state == SocketState::Listening;
                if listens {
                    &mut listeners
                } else {
                    &mut connected
                }
                .push(pid);
                self.holds.entry(pid).or_default().push(held);
            }
            self.shared.named_sockets.insert(socket.inode, socket);
        }
        [listeners, connected]
    }

    /// Returns those who hold something of it, and those who only have it open.
    fn file_holders(&mut self, path: &Path) -> [Vec<Pid>; 2] {
        let Some((file, _)) = descriptors::identify(path) else {
            return [Vec::new(), Vec::new()];
        };
        self.shared.name_file(file, path);
        let mut holders = Vec::new();
        for (pid, held) in self.index().holding_file(file, path) {
            self.note_holder(pid, held);
            holders.push(pid);
        }
        let openers = self.index().openers(file, path);
        [holders, openers.iter().map(|opener| opener.pid).collect()]
    }

    /// Many programs close their lock file, and remove it when they are done.
    fn maker(&self, path: &Path) -> Option<Pid> {
        let file = fs::metadata(path).ok()?;
        let made = file.created().or(file.modified()).ok()?;
        let made = Time(
            made.duration_since(SystemTime::UNIX_EPOCH)
                .ok()?
                .as_micros() as i64,
        );
        let places: Vec<_> = path
            .ancestors()
            .skip(1)
            .take(2)
            .filter(|place| place.parent().is_some())
            .collect();
        let lead = |who: &Who| made - self.clock.at(who.start * 10_000_000);
        let could_fill_it = |who: &Who| {
            let counters = fs::read_to_string(format!("/proc/{}/io", who.pid)).unwrap_or_default();
            parse::number::<u64>(&counters, "wchar:").is_none_or(|written| written >= file.len())
        };
        let asker = Pid(std::os::unix::process::parent_id());
        let fits = |who: &Who| {
            // Both clocks are coarse, so the file may seem a tick older than its maker.
            who.pid != asker
                && (Span::millis(-10)..LOCKS_AT_START).contains(&lead(who))
                && fs::read_link(format!("/proc/{}/cwd", who.pid))
                    .is_ok_and(|place| places.contains(&&*place))
                && could_fill_it(who)
        };
        // The candidates are listed youngest first.
        let fitting: Vec<_> = self
            .candidates
            .iter()
            .map(|one| one.who)
            .filter(fits)
            .collect();
        // A program takes its lock before it starts a helper, which may still be within one tick.
        let at_once = fitting.iter().rfind(|who| lead(who) < SAME_MOMENT);
        at_once.or(fitting.first()).map(|who| who.pid)
    }

    /// Adds the listeners and the locks of a process to what it holds.
    pub(super) fn note_possessions(&mut self, pid: Pid) -> Option<()> {
        let table = Table::of(self.shared.candidates.get(&pid)?);
        let listing = table.list(descriptors::MOST);
        let mut held = Vec::new();
        for (descriptor, channel) in listing.channels {
            if let Channel::Socket(inode) = channel
                && let Some(socket) = self
                    .shared
                    .sockets
                    .look_up(inode, pid)
                    .and_then(|known| known.socket.clone())
                && socket.state == SocketState::Listening
            {
                self.shared.named_sockets.insert(inode, socket);
                held.push(Endpoint::new(descriptor, channel, true, true));
            }
        }
        for (descriptor, link) in listing.others.iter().take(MOST_FILES) {
            if !parse::locks(&table.info(*descriptor)).is_empty()
                && let Some((file, _)) = table.file(*descriptor)
            {
                self.shared.name_file(file, link);
                held.extend(table.held_of_file(*descriptor, file));
            }
        }
        self.holds.entry(pid).or_default().extend(held);
        Some(())
    }

    fn whos(&self, pids: &[Pid]) -> Vec<Who> {
        let mut found: Vec<_> = pids
            .iter()
            .filter_map(|pid| Some(self.shared.candidates.get(pid)?.who))
            .collect();
        found.sort_by_key(|who| (who.start, who.pid));
        found.dedup();
        found
    }
}

pub fn search(request: &Request, sought: &Sought, clock: Clock) -> Holdings {
    let mut walk = Walk::new(request, &request.candidates, clock);
    let own = Pid(std::process::id());
    let is_socket = matches!(sought, Sought::File(path) if fs::metadata(path).is_ok_and(|file| file.file_type().is_socket()));
    let sockets = match sought {
        Sought::Port(port) => walk.shared.sockets.on_port(*port, own),
        Sought::File(path) if is_socket => walk.shared.sockets.at_path(path.as_os_str().as_bytes()),
        Sought::File(_) => Vec::new(),
    };
    let is_bound = !sockets.is_empty();
    let [holders, mut users] = match sought {
        Sought::File(path) if !is_bound => walk.file_holders(path),
        _ => walk.socket_holders(sockets),
    };
    users.retain(|user| !holders.contains(user));
    let makers = match sought {
        Sought::File(path) if holders.is_empty() && users.is_empty() => {
            Vec::from_iter(walk.maker(path))
        }
        _ => Vec::new(),
    };
    let about = [&holders[..], &users, &makers].concat();
    let mut inspection = Inspection::empty(Purpose::User, about.clone());
    walk.start_at(&about);
    walk.follow_all(&mut inspection);
    if request.reads_stacks {
        super::stacks::add(&mut inspection);
    }
    Holdings {
        inspection,
        holders: walk.whos(&holders),
        users: walk.whos(&users),
        makers: walk.whos(&makers),
        is_bound,
        is_socket,
        is_partial: !walk.unread.is_empty(),
        time_wait: matches!(sought, Sought::Port(port) if walk.shared.sockets.closing_ports.contains(port)),
    }
}

/// Fills in who has the address that a process could not bind.
pub fn name_holders(error: &mut BindError, clock: Clock) {
    let candidates = every_process(clock);
    let request = Request::of_waits(Purpose::User, Vec::new());
    let mut walk = Walk::new(&request, &candidates, clock);
    // The process may be gone already. Its parent is most likely in the same network namespace.
    let has_network = |pid: &Pid| fs::metadata(format!("/proc/{pid}/ns/net")).is_ok();
    let witness = [error.process.pid, error.process.ppid]
        .into_iter()
        .find(has_network);
    let sockets = match (error.port.zip(witness), &error.path) {
        (Some((port, witness)), _) => walk.shared.sockets.on_port(port, witness),
        (_, Some(path)) => walk.shared.sockets.at_path(path.bytes()),
        _ => Vec::new(),
    };
    let [listeners, connected] = walk.socket_holders(sockets);
    error.holders = walk.whos(if listeners.is_empty() {
        &connected
    } else {
        &listeners
    });
    error.time_wait = error.holders.is_empty()
        && error
            .port
            .is_some_and(|port| walk.shared.sockets.closing_ports.contains(&port));
}

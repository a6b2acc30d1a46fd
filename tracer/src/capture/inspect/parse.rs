//! The text of files in `/proc`, as values. Nothing here reads a file.

use crate::event::{Comm, Pid, SignalSet};

/// The rest of the line that begins with `name`.
pub fn field<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    text.lines()
        .find_map(|line| line.strip_prefix(name))
        .map(str::trim)
}

pub fn number<T: std::str::FromStr>(text: &str, name: &str) -> Option<T> {
    field(text, name)?.parse().ok()
}

pub fn signals(text: &str, name: &str) -> Option<SignalSet> {
    u64::from_str_radix(field(text, name)?, 16)
        .ok()
        .map(SignalSet)
}

/// `/proc/PID/task/TID/status`.
pub struct Status {
    pub name: Comm,
    pub state: char,
    /// The thread's id as its own process knows it.
    pub inner_id: Option<u32>,
    /// The thread of the debugger.
    pub tracer: Option<Pid>,
    pub pending: SignalSet,
    pub blocked: SignalSet,
    pub caught: SignalSet,
    pub seccomp: bool,
    /// It grows whenever the thread leaves a processor.
    pub switches: u64,
}

pub fn status(text: &str) -> Option<Status> {
    let switches = |name| number::<u64>(text, name).unwrap_or(0);
    Some(Status {
        name: Comm::new(field(text, "Name:")?.as_bytes()),
        state: field(text, "State:")?.chars().next()?,
        inner_id: field(text, "NSpid:").and_then(|ids| ids.split_whitespace().last()?.parse().ok()),
        tracer: number(text, "TracerPid:").filter(|tracer| *tracer != Pid(0)),
        pending: SignalSet(signals(text, "SigPnd:")?.0 | signals(text, "ShdPnd:")?.0),
        blocked: signals(text, "SigBlk:")?,
        caught: signals(text, "SigCgt:")?,
        seccomp: field(text, "Seccomp:") == Some("2"),
        switches: switches("voluntary_ctxt_switches:") + switches("nonvoluntary_ctxt_switches:"),
    })
}

/// `/proc/PID/task/TID/syscall`.
#[derive(Debug, PartialEq)]
pub struct Syscall {
    pub number: usize,
    pub arguments: [u64; 6],
}

/// `None` if the thread is running, or is asleep outside a call.
pub fn syscall(line: &str) -> Option<Syscall> {
    let mut words = line.split_whitespace();
    let number = words.next()?.parse().ok()?;
    let mut arguments = [0; 6];
    for argument in &mut arguments {
        *argument = u64::from_str_radix(words.next()?.trim_start_matches("0x"), 16).ok()?;
    }
    Some(Syscall { number, arguments })
}

/// A descriptor in the set of a `poll`, a `select` or an epoll.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Watched {
    pub descriptor: u32,
    pub read: bool,
    pub write: bool,
    /// The file that had this number when it joined an epoll set. The number may have been reused.
    pub inode: Option<u64>,
}

impl Watched {
    pub fn reading(descriptor: u64) -> Self {
        Self {
            descriptor: descriptor as u32,
            read: true,
            ..Self::default()
        }
    }

    pub fn writing(descriptor: u64) -> Self {
        Self {
            descriptor: descriptor as u32,
            write: true,
            ..Self::default()
        }
    }

    /// The bits are the same for `poll` and epoll.
    fn for_events(descriptor: u32, events: i32) -> Self {
        // An edge-triggered set keeps its interest in writing while there is room.
        let needs_room = events & libc::EPOLLET == 0;
        Self {
            descriptor,
            read: events & (libc::EPOLLIN | libc::EPOLLRDNORM) != 0,
            write: events & (libc::EPOLLOUT | libc::EPOLLWRNORM) != 0 && needs_room,
            inode: None,
        }
    }
}

/// The `fdinfo` of an epoll descriptor.
pub fn epoll_set(text: &str) -> Vec<Watched> {
    let entry = |line: &str| {
        let mut words = line.strip_prefix("tfd:")?.split_whitespace();
        let descriptor = words.next()?.parse().ok()?;
        let events = u32::from_str_radix(words.nth(1)?, 16).ok()?;
        let inode = words.find_map(|word| u64::from_str_radix(word.strip_prefix("ino:")?, 16).ok());
        Some(Watched {
            inode,
            ..Watched::for_events(descriptor, events as i32)
        })
    };
    text.lines().filter_map(entry).collect()
}

/// An array of `struct pollfd`.
pub fn poll_set(bytes: &[u8]) -> Vec<Watched> {
    let entry = |entry: &[u8]| {
        let descriptor: i32 = bytemuck::pod_read_unaligned(&entry[..4]);
        let events: u16 = bytemuck::pod_read_unaligned(&entry[4..6]);
        Some(Watched::for_events(
            descriptor.try_into().ok()?,
            events.into(),
        ))
    };
    bytes
        .chunks_exact(size_of::<libc::pollfd>())
        .filter_map(entry)
        .collect()
}

/// Two `fd_set`s with room for `count` descriptors.
pub fn select_set(count: usize, reading: &[u8], writing: &[u8]) -> Vec<Watched> {
    let has = |set: &[u8], descriptor: usize| set[descriptor / 8] >> (descriptor % 8) & 1 != 0;
    let entry = |descriptor| Watched {
        descriptor: descriptor as u32,
        read: has(reading, descriptor),
        write: has(writing, descriptor),
        inode: None,
    };
    (0..count)
        .map(entry)
        .filter(|entry| entry.read || entry.write)
        .collect()
}

/// A line of `/proc/locks`, or a `lock:` line of an `fdinfo`.
#[derive(Debug, PartialEq)]
pub struct Lock {
    pub is_waiter: bool,
    /// The first and the last byte of a record lock. `None` for a `flock`.
    pub range: Option<(u64, u64)>,
    pub is_exclusive: bool,
    /// Who took it or wants it. `None` for a lock of an open file description.
    pub pid: Option<Pid>,
    pub inode: u64,
}

fn lock(line: &str) -> Option<Lock> {
    let mut words = line
        .trim_start_matches("lock:")
        .split_whitespace()
        .skip(1)
        .peekable();
    let is_waiter = words.next_if_eq(&"->").is_some();
    let [kind, _, mode, pid, file, first, last] = words.collect::<Vec<_>>()[..] else {
        return None;
    };
    let range = match kind {
        "FLOCK" => None,
        "POSIX" | "OFDLCK" => Some((first.parse().ok()?, last.parse().unwrap_or(u64::MAX))),
        _ => return None,
    };
    Some(Lock {
        is_waiter,
        range,
        is_exclusive: mode == "WRITE",
        pid: pid.parse().ok(),
        inode: file.rsplit(':').next()?.parse().ok()?,
    })
}

pub fn locks(text: &str) -> Vec<Lock> {
    text.lines().filter_map(lock).collect()
}

/// Whether `/proc/PID/maps` has this address in memory that other processes can share.
pub fn is_shared(maps: &str, address: u64) -> Option<bool> {
    maps.lines().find_map(|line| {
        let (range, rest) = line.split_once(' ')?;
        let (start, end) = range.split_once('-')?;
        let range = u64::from_str_radix(start, 16).ok()?..u64::from_str_radix(end, 16).ok()?;
        range
            .contains(&address)
            .then(|| rest.as_bytes().get(3) == Some(&b's'))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_call_has_its_number_and_six_arguments() {
        let call = syscall("61 0xffffffff 0x7ffd1c 0x2 0x0 0x0 0x1 0x7ffd08 0x7f3a6b\n").unwrap();
        assert_eq!(
            (call.number, call.arguments[0] as i32, call.arguments[5]),
            (61, -1, 1)
        );
        assert_eq!(syscall("running\n"), None);
        assert_eq!(syscall("-1 0x7ffd08 0x55d0\n"), None);
    }

    #[test]
    fn a_status_gives_the_signals_of_the_thread_and_of_its_process() {
        let text = "Name:\tpool worker\nState:\tt (tracing stop)\nTracerPid:\t77\nNSpid:\t900\t4\n\
                    SigPnd:\t0000000000000002\nShdPnd:\t0000000000004000\nSigBlk:\t0000000000004002\n\
                    SigCgt:\t0000000000010000\nSeccomp:\t2\nvoluntary_ctxt_switches:\t5\n\
                    nonvoluntary_ctxt_switches:\t2\n";
        let status = status(text).unwrap();
        assert_eq!(status.name.bytes(), b"pool worker");
        assert_eq!(
            (status.state, status.tracer, status.inner_id),
            ('t', Some(Pid(77)), Some(4))
        );
        assert_eq!(
            (status.pending.0, status.switches, status.seccomp),
            (0x4002, 7, true)
        );
    }

    #[test]
    fn edge_triggered_interest_in_writing_is_no_wait_for_room() {
        let text = "pos:\t0\nflags:\t02\n\
                    tfd:        5 events: 8000201d data:     7f1c  pos:0 ino:1a2b sdev:9\n\
                    tfd:        7 events:      118 data:        7  pos:0 ino:ff sdev:f\n";
        let set: Vec<_> = epoll_set(text)
            .iter()
            .map(|one| (one.descriptor, one.read, one.write, one.inode))
            .collect();
        assert_eq!(
            set,
            [(5, true, false, Some(0x1a2b)), (7, false, true, Some(0xff))]
        );
    }

    #[test]
    fn a_poll_keeps_entries_with_no_events_and_skips_negative_ones() {
        let entries: [[i32; 2]; 3] = [[3, libc::POLLRDNORM.into()], [-1, 1], [1, 0]];
        let set = poll_set(bytemuck::cast_slice(&entries));
        assert_eq!(
            set,
            [
                Watched::reading(3),
                Watched {
                    descriptor: 1,
                    ..Watched::default()
                }
            ]
        );
        assert_eq!(
            select_set(10, &[0b1000, 0], &[0, 0b10]),
            [Watched::reading(3), Watched::writing(9)]
        );
    }

    #[test]
    fn locks_have_their_kinds_and_their_waiters() {
        let found = locks(
            "lock:\t1: FLOCK  ADVISORY  WRITE 41 fe:00:1203 0 EOF\n\
             2: -> POSIX  ADVISORY  READ 52 fe:00:77 10 19\n\
             3: OFDLCK ADVISORY  WRITE -1 00:2a:5 4 EOF\n\
             4: LEASE  ACTIVE    READ 9 00:2a:6 0 EOF\n",
        );
        let found: Vec<_> = found
            .iter()
            .map(|one| {
                (
                    one.is_waiter,
                    one.range,
                    one.is_exclusive,
                    one.pid,
                    one.inode,
                )
            })
            .collect();
        assert_eq!(
            found,
            [
                (false, None, true, Some(Pid(41)), 1203),
                (true, Some((10, 19)), false, Some(Pid(52)), 77),
                (false, Some((4, u64::MAX)), true, None, 5),
            ]
        );
    }

    #[test]
    fn a_mapping_is_private_or_shared() {
        let maps = "1000-2000 rw-p 00000000 00:00 0 [heap]\n7000-8000 rw-s 00000000 00:1a 9 /dev/shm/sem.a\n";
        assert_eq!(
            [0x1fff, 0x7000, 0x8000].map(|address| is_shared(maps, address)),
            [Some(false), Some(true), None]
        );
    }
}

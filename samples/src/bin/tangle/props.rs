//! The pipes, sockets and locks of a graph.

use std::{
    fs::{self, File},
    net::{Ipv4Addr, TcpListener, TcpStream},
    os::{
        fd::{AsRawFd, OwnedFd},
        linux::net::SocketAddrExt,
        unix::net::{SocketAddr, UnixListener, UnixStream},
    },
};

use nix::{
    fcntl::{FcntlArg, fcntl},
    unistd::{pipe, read, write},
};
use samples::kit::getpid;

use crate::plan::Medium;

/// The largest size of a page, to which the kernel rounds the size of a pipe.
const PAGE: usize = 64 << 10;

/// A name that no other graph has. The pid of an actor in it would mark a socket as one for tools.
fn unique(name: &str) -> String {
    let letter = |digit: u8| {
        char::from(if digit.is_ascii_digit() {
            digit - b'0' + b'a'
        } else {
            digit
        })
    };
    let name: String = name.bytes().map(letter).collect();
    format!("tangle-{}-{name}", getpid())
}

pub fn address(name: &str) -> SocketAddr {
    SocketAddr::from_abstract_name(unique(name)).unwrap()
}

/// The end of the waiter, and that of the holders.
pub fn make(medium: Medium, name: &str) -> (OwnedFd, OwnedFd) {
    match medium {
        Medium::EmptyPipe => pipe().unwrap(),
        Medium::FullPipe => {
            let (reader, writer) = pipe().unwrap();
            let size = fcntl(&writer, FcntlArg::F_SETPIPE_SZ(1)).unwrap();
            write(&writer, &vec![0; size as usize]).unwrap();
            (writer, reader)
        }
        Medium::SocketPair => {
            let (one, other) = UnixStream::pair().unwrap();
            (one.into(), other.into())
        }
        Medium::UnixConnection => {
            let listener = UnixListener::bind_addr(&address(name)).unwrap();
            let client = UnixStream::connect_addr(&address(name)).unwrap();
            (client.into(), listener.accept().unwrap().0.into())
        }
        Medium::TcpConnection => {
            let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
            let client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
            (client.into(), listener.accept().unwrap().0.into())
        }
        Medium::Flock | Medium::RecordLock | Medium::OpenFileLock => {
            let path = std::env::temp_dir().join(unique(name));
            let first = File::create_new(&path).unwrap();
            let second = File::options().write(true).open(&path).unwrap();
            // A graph may be killed at any time, and must leave no file.
            fs::remove_file(path).unwrap();
            (first.into(), second.into())
        }
    }
}

/// It waits until it has the lock, and does nothing for a medium that is no lock.
pub fn lock(medium: Medium, end: &OwnedFd) {
    set_lock(medium, end, libc::LOCK_EX, libc::F_WRLCK);
}

fn set_lock(medium: Medium, end: &OwnedFd, operation: i32, kind: i32) {
    let whole = libc::flock {
        l_type: kind as i16,
        l_whence: libc::SEEK_SET as i16,
        l_start: 0,
        l_len: 0,
        l_pid: 0,
    };
    match medium {
        // SAFETY: the call takes only numbers.
        Medium::Flock => _ = unsafe { libc::flock(end.as_raw_fd(), operation) },
        Medium::RecordLock => _ = fcntl(end, FcntlArg::F_SETLKW(&whole)),
        Medium::OpenFileLock => _ = fcntl(end, FcntlArg::F_OFD_SETLKW(&whole)),
        _ => {}
    }
}

pub fn wait(medium: Medium, end: &OwnedFd) {
    match medium {
        Medium::FullPipe => _ = write(end, &[0]),
        Medium::Flock | Medium::RecordLock | Medium::OpenFileLock => lock(medium, end),
        _ => _ = read(end, &mut [0]),
    }
}

/// Ends the wait at the other end. It never blocks, although another holder may have come first.
pub fn give(medium: Medium, end: &OwnedFd) {
    match medium {
        Medium::FullPipe => {
            fcntl(end, FcntlArg::F_SETFL(nix::fcntl::OFlag::O_NONBLOCK)).unwrap();
            _ = read(end, &mut vec![0; PAGE]);
        }
        Medium::Flock | Medium::RecordLock | Medium::OpenFileLock => {
            set_lock(medium, end, libc::LOCK_UN, libc::F_UNLCK)
        }
        _ => _ = write(end, &[0]),
    }
    // The kernel may deliver a packet later, and the graph must not seem at rest until it has.
    while medium == Medium::TcpConnection && is_on_its_way(end) {
        std::thread::yield_now();
    }
}

fn is_on_its_way(end: &OwnedFd) -> bool {
    let mut unacknowledged = 0;
    // SAFETY: the request writes one integer.
    unsafe { libc::ioctl(end.as_raw_fd(), libc::TIOCOUTQ, &raw mut unacknowledged) };
    // A connection that has been reset keeps its count, and has no peer.
    let is_connected = || {
        TcpStream::from(end.try_clone().unwrap())
            .peer_addr()
            .is_ok()
    };
    unacknowledged > 0 && is_connected()
}

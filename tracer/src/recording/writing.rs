//! Tells a file that a recorder is still writing from one that was cut short.
//!
//! The recorder holds a record lock on its file. Unlike with `flock`, a reader can ask about such a
//! lock without taking it.

use std::os::fd::AsFd;

use nix::fcntl::{FcntlArg, fcntl};

fn whole_file(kind: libc::c_int) -> libc::flock {
    libc::flock {
        l_type: kind as _,
        l_whence: libc::SEEK_SET as _,
        l_start: 0,
        l_len: 0,
        l_pid: 0,
    }
}

/// Lasts until the file is closed. Where locks do not work, readers say that the file has no end.
pub fn announce(file: impl AsFd) {
    _ = fcntl(file, FcntlArg::F_OFD_SETLK(&whole_file(libc::F_WRLCK)));
}

pub fn is_announced(file: impl AsFd) -> bool {
    let mut lock = whole_file(libc::F_RDLCK);
    fcntl(file, FcntlArg::F_OFD_GETLK(&mut lock)).is_ok()
        && libc::c_int::from(lock.l_type) != libc::F_UNLCK
}

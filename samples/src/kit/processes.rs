//! Starting, watching and ending processes.

use std::{
    ffi::CString,
    panic::{AssertUnwindSafe, catch_unwind},
};

pub use nix::sys::wait::WaitStatus;
use nix::{
    sys::{prctl, wait::waitpid},
    unistd::{ForkResult, execvp, fork, pause},
};
use procfs::process::{Process, Stat};

use super::{FAILURE, Pid, SIGKILL, Signal, getpid, kill, wait_for};

pub fn rename(name: &str) {
    prctl::set_name(&CString::new(name).unwrap()).unwrap();
}

pub fn exit(code: i32) -> ! {
    // SAFETY: the call has no preconditions, and skips the parent's exit handlers.
    unsafe { libc::_exit(code) }
}

/// Forks a child that runs `body` and exits.
pub fn spawn(name: &str, body: impl FnOnce()) -> Pid {
    // SAFETY: a process with threads calls this only while the others are asleep and hold no lock.
    if let ForkResult::Parent { child } = unsafe { fork() }.unwrap() {
        return child;
    }
    rename(name);
    if catch_unwind(AssertUnwindSafe(body)).is_err() {
        FAILURE.give();
    }
    exit(0)
}

/// Forks a child that does nothing, and waits until it has its name.
pub fn idler(name: &str) -> Pid {
    let child = spawn(name, || rest());
    until_named(child, name);
    child
}

pub fn exec(words: &[&str]) -> ! {
    let words: Vec<_> = words
        .iter()
        .map(|word| CString::new(*word).unwrap())
        .collect();
    let Err(error) = execvp(&words[0], &words);
    panic!("cannot run {:?}: {error}", words[0]);
}

pub fn rest() -> ! {
    loop {
        pause();
    }
}

pub fn reap(child: Pid) -> WaitStatus {
    loop {
        match waitpid(child, None) {
            Err(nix::Error::EINTR) => {}
            status => return status.unwrap(),
        }
    }
}

#[track_caller]
pub fn reap_killed(child: Pid, signal: Signal) {
    assert_eq!(reap(child), WaitStatus::Signaled(child, signal, false));
}

pub fn stat(pid: Pid) -> Option<Stat> {
    Process::new(pid.as_raw())
        .and_then(|process| process.stat())
        .ok()
}

pub fn has_ended(pid: Pid) -> bool {
    stat(pid).is_none_or(|stat| matches!(stat.state, 'Z' | 'X') && stat.num_threads <= 1)
}

pub fn is_stopped(pid: Pid) -> bool {
    stat(pid).is_some_and(|stat| stat.state == 'T')
}

#[track_caller]
pub fn until_stopped(pid: Pid) {
    wait_for("a stop", || is_stopped(pid).then_some(()));
}

#[track_caller]
pub fn until_ended(pid: Pid) {
    wait_for("an exit", || has_ended(pid).then_some(()));
}

#[track_caller]
pub fn until_named(pid: Pid, name: &str) {
    wait_for(name, || stat(pid).filter(|stat| stat.comm == name));
}

/// The processes below `root`, parents first. It reads nothing else of any other process.
pub fn descendants(root: Pid) -> Vec<Stat> {
    let all: Vec<_> = procfs::process::all_processes()
        .unwrap()
        .filter_map(|process| process.ok()?.stat().ok())
        .collect();
    let mut found: Vec<_> = all
        .iter()
        .filter(|stat| stat.ppid == root.as_raw())
        .cloned()
        .collect();
    let mut next = 0;
    while let Some(parent) = found.get(next).map(|stat| stat.pid) {
        found.extend(all.iter().filter(|stat| stat.ppid == parent).cloned());
        next += 1;
    }
    found
}

/// Waits for a live descendant with this name.
#[track_caller]
pub fn find(name: &str) -> Pid {
    let named = || {
        descendants(getpid())
            .into_iter()
            .find(|stat| stat.comm == name && stat.state != 'Z')
    };
    Pid::from_raw(wait_for(name, named).pid)
}

/// Children before parents and leaders last, so that the clearing up itself causes no finding.
pub fn end_descendants() {
    loop {
        let mut left = descendants(getpid());
        if left.is_empty() {
            return;
        }
        left.reverse();
        left.sort_by_key(|stat| stat.pid == stat.session);
        for pid in left.iter().map(|stat| Pid::from_raw(stat.pid)) {
            if !has_ended(pid) && kill(pid, SIGKILL).is_ok() {
                while !has_ended(pid) {
                    // A namespace's init cannot finish until its members have been reaped.
                    _ = waitpid(None, Some(nix::sys::wait::WaitPidFlag::WNOHANG));
                    std::thread::yield_now();
                }
            }
            _ = waitpid(pid, Some(nix::sys::wait::WaitPidFlag::WNOHANG));
        }
    }
}

/// Sends a signal from a process of its own, so that the final sweep is nobody's second try.
pub fn send(target: Pid, signal: Signal) {
    reap(spawn("kill", || kill(target, signal).unwrap()));
}

#[track_caller]
pub fn reap_exited(child: Pid, code: i32) {
    assert_eq!(reap(child), WaitStatus::Exited(child, code));
}

/// Starts a program with no error output, and waits until it runs.
pub fn start(words: &[&str], prepare: impl FnOnce()) -> Pid {
    let child = spawn("child", || {
        nix::unistd::dup2_stderr(null()).unwrap();
        prepare();
        exec(words);
    });
    until_named(child, words[0]);
    child
}

pub fn null() -> std::fs::File {
    std::fs::File::options()
        .read(true)
        .write(true)
        .open("/dev/null")
        .unwrap()
}

/// Waits until it sleeps in `wait`.
#[track_caller]
pub fn until_waiting(pid: Pid) {
    until_in_call(pid, libc::SYS_wait4);
}

#[track_caller]
pub fn until_in_call(pid: Pid, number: libc::c_long) {
    let call = || std::fs::read_to_string(format!("/proc/{pid}/syscall")).ok();
    wait_for("a system call", || {
        call().filter(|call| call.starts_with(&format!("{number} ")))
    });
}

/// What an exec does to descriptors with O_CLOEXEC.
pub fn close_all_but_standard_streams() {
    // SAFETY: the caller is a forked child, which leaves by `_exit` and drops none of them.
    let result = unsafe { libc::syscall(libc::SYS_close_range, 3, u32::MAX, 0) };
    assert_eq!(result, 0);
}

/// The caller's next child is pid 1 of a new namespace.
pub fn enter_container() {
    nix::sched::unshare(nix::sched::CloneFlags::CLONE_NEWPID).unwrap();
}

pub fn become_nobody() {
    nix::unistd::setuid(65534.into()).unwrap();
}

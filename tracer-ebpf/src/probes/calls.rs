//! System calls, at their exit. The saved registers still hold their arguments.

use aya_ebpf::helpers::generated::bpf_probe_read_user;
use tracer_ebpf::{
    abi::{EADDRINUSE, ECHILD, ENXIO, SIGCHLD, TIOCGPTPEER},
    config::Field,
    record::{BindError, Kill, Reap, Setpgid, Setsid, WaitError, handling},
};

use crate::{
    kernel::{errno, user, verified_once},
    lifecycle,
    maps::config,
    queue::{Fold, Lane, fold, send},
    readers, scope, signals, streams, takes,
    task::{Id, Task, WALK_LIMIT},
    terminal,
};

#[inline(always)]
pub fn setpgid(result: i64) -> Option<()> {
    let task = scope::traced_caller()?;
    send(Fold::default(), |record: &mut Setpgid| {
        task.describe(&mut record.process);
        let pid = task.argument(0) as i32;
        record.pid = pid;
        record.pgid = task.argument(1) as i32;
        record.error = errno(result);
        if let Some(target) = named(task, pid as u32) {
            record.target = target.pid();
            record.target_pgid = target.number(Id::Group);
        }
    })
}

/// The caller, or the one of its youngest children, that it knows by this number.
#[inline(always)]
fn named(caller: Task, number: u32) -> Option<Task<false>> {
    let own = caller.id(Id::Process)?;
    let level = own.level();
    if number == 0 || own.at(level).get::<u32>(Field::UpidNumber) == number {
        return Some(Task(caller.0.probed()));
    }
    // The children form a ring through their `sibling` nodes. The second word of a node points
    // back.
    let head = caller.0.probed().inner(Field::TaskChildren);
    let mut link = head;
    for _ in 0..WALK_LIMIT / 3 {
        link = link
            .plus(8)
            .pointee()
            .filter(|previous| previous.address() != head.address())?;
        let child = link.container(Field::TaskSibling);
        if number_at(child.address(), level) == number {
            return Some(Task(child));
        }
    }
    None
}

verified_once! {
    fn number_at(task: u64, level: u32) -> u32 {
        Task::<false>::at(task).id(Id::Process).map_or(0, |pid| pid.at(level).get(Field::UpidNumber))
    }
}

#[inline(always)]
pub fn setsid(result: i64) -> Option<()> {
    let task = scope::traced_caller()?;
    send(Fold::default(), |record: &mut Setsid| {
        task.describe(&mut record.process);
        record.error = errno(result);
    })
}

#[inline(always)]
pub fn kill(result: i64) -> Option<()> {
    let task = Task::current();
    let arguments = task.arguments();
    let signal = arguments.get(1) as u32;
    // Signal 0 only asks whether the target exists.
    if !matches!(signal, 1..=64) {
        return None;
    }
    if result >= 0 && !signals::always_matters(signal) || !scope::includes(task) {
        return None;
    }
    let (pid, error) = (arguments.get(0) as i32, errno(result));
    send(
        fold(
            Lane::Killed,
            task.global_pid(),
            pid as u32,
            error << 8 | signal,
        )?,
        |record: &mut Kill| {
            task.describe(&mut record.process);
            record.pid = pid;
            record.signal = signal;
            record.error = error;
        },
    )
}

#[inline(always)]
pub fn bind(result: i64) -> Option<()> {
    if result != -EADDRINUSE {
        return None;
    }
    let task = scope::traced_caller()?;
    let folded = fold(Lane::Failed, task.global_pid(), 3, EADDRINUSE as u32)?;
    send(folded, |record: &mut BindError| {
        task.describe(&mut record.process);
        let address = &mut record.address;
        // Hidden from the optimiser, which would drop a bound that the verifier needs to see.
        let length = core::hint::black_box(task.argument(2)).min(address.len() as u64) as u32;
        // SAFETY: the record has room for `length` bytes, and the helper survives any address.
        unsafe {
            bpf_probe_read_user(
                address.as_mut_ptr().cast(),
                length,
                task.argument(1) as *const _,
            )
        };
    })
}

#[inline(always)]
pub fn wait4(result: i64) -> Option<()> {
    if result <= 0 {
        return wait_error(result);
    }
    let task = Task::current();
    // Stopped and continued children have these bits set.
    let still_alive = user::<u32>(task.argument(1)).is_some_and(|status| status & 0x7f == 0x7f);
    if still_alive {
        None
    } else {
        reaped(task, result as u32)
    }
}

#[inline(always)]
pub fn waitid(result: i64) -> Option<()> {
    const WNOWAIT: u64 = 0x0100_0000;
    if result != 0 {
        return wait_error(result);
    }
    let task = Task::current();
    if task.argument(3) & WNOWAIT != 0 {
        return None;
    }
    // `si_code` is the third word; `si_pid` follows it, after padding in a 64-bit program.
    let [_, _, code, compat_pid, pid] = user::<[u32; 5]>(task.argument(2))?;
    // CLD_EXITED, CLD_KILLED and CLD_DUMPED.
    if !matches!(code, 1..=3) {
        return None;
    }
    reaped(
        task,
        if task.in_compat_call() {
            compat_pid
        } else {
            pid
        },
    )
}

/// ECHILD is the usual end of a loop of waits, unless the kernel has thrown the statuses away.
#[inline(always)]
pub fn wait_error(result: i64) -> Option<()> {
    if result != -ECHILD {
        return None;
    }
    let task = scope::traced_caller()?;
    if task.handling(SIGCHLD) & !handling::BLOCKED != handling::IGNORED {
        return None;
    }
    let folded = fold(Lane::Failed, task.global_pid(), SIGCHLD, ECHILD as u32)?;
    send(folded, |record: &mut WaitError| {
        task.describe(&mut record.process)
    })
}

#[inline(always)]
fn reaped(waiter: Task, child: u32) -> Option<()> {
    let by = waiter.pid();
    let deeper = waiter.id(Id::Process)?.is_deeper();
    if by == 0 || !scope::holds(if deeper { by } else { child }) {
        return None;
    }
    send(Fold::default(), |record: &mut Reap| {
        record.by = by;
        (record.pid, record.ns_pid) = if deeper { (0, child) } else { (child, 0) };
    });
    lifecycle::waited_for(child)
}

#[inline(always)]
pub fn ioctl(result: i64) -> Option<()> {
    let task = Task::current();
    let request = task.argument(1) as u32;
    // It opens a pty's slave, by way of the master.
    if request == TIOCGPTPEER {
        return opened(task, result);
    }
    terminal::ioctl(request, task.argument(2), result, || {
        task.file(task.argument(0) as u32)
    })
}

/// Any call that reads from the descriptor in its first argument.
#[inline(always)]
pub fn read(result: i64) -> Option<()> {
    let task = Task::current();
    if readers::may_matter(result, task) {
        let file = task.used_file(task.argument(0) as u32);
        if streams::is_terminal(file) {
            terminal::io(result, false, || Some(file));
            return readers::read(result, || Some(file));
        }
    }
    takes::read(result)
}

/// `path` is the index of the argument that holds the path.
#[inline(always)]
pub fn open(result: i64, path: usize) -> Option<()> {
    let task = Task::current();
    if result == -ENXIO {
        let named_dev_tty = user::<[u8; 9]>(task.argument(path)).is_some_and(|[name @ .., end]| {
            u64::from_ne_bytes(name) == u64::from_ne_bytes(*b"/dev/tty") && end == 0
        });
        return if named_dev_tty {
            terminal::send_open(result, task.argument(path + 1) as u32)
        } else {
            None
        };
    }
    opened(task, result)
}

/// The call returned a descriptor, which may have given a leader its terminal.
#[inline(always)]
fn opened(task: Task, result: i64) -> Option<()> {
    if result < 0 || !task.has_terminal() || !task.leads_session() {
        return None;
    }
    let file = task.file(result as u32)?;
    terminal::opened(0, file.follow(Field::FileInode)?, file)
}

/// The per-call tracepoints skip 32-bit calls. This sees every call on the machine, so the
/// collector attaches it only while a 32-bit program runs.
#[inline(always)]
pub fn compat_exit(result: i32) -> Option<()> {
    let task = Task::current();
    if !task.in_compat_call() {
        return None;
    }
    let result = i64::from(result);
    match task.call_number() {
        number if number == config!(compat_calls.setpgid) => setpgid(result),
        number if number == config!(compat_calls.setsid) => setsid(result),
        number if number == config!(compat_calls.kill) => kill(result),
        number if number == config!(compat_calls.ioctl) => ioctl(result),
        number if number == config!(compat_calls.read) || number == config!(compat_calls.readv) => {
            read(result)
        }
        number if number == config!(compat_calls.open) => open(result, 0),
        number if number == config!(compat_calls.openat) => open(result, 1),
        number if number == config!(compat_calls.wait4) => wait4(result),
        number if number == config!(compat_calls.waitid) => waitid(result),
        _ => None,
    }
}

//! Fork, exec, rename, exit and release.

use aya_ebpf::helpers::generated::{
    bpf_get_current_cgroup_id, bpf_probe_read_kernel_str, bpf_probe_read_user,
};
use tracer_ebpf::{
    abi::{FOLLOWED_SIGNALS, SIG_IGN, SIGCHLD},
    config::Field,
    record::{Exec, Exit, Fork, LONG_ARGUMENTS, Reap, Rename, SHORT_ARGUMENTS},
    tables::{DEBUGGED_SLOTS, DISCARDED_SLOTS},
};

use crate::{
    kernel::{exists, verified_once},
    maps::{EXITED, config, diagnose, shared},
    queue::{Fold, send, send_with},
    readers, scope, streams,
    task::{Id, Task, WALK_LIMIT},
    test_name,
};

const SIGNAL_GROUP_EXIT: u32 = 4;
const EXIT_DEAD: u32 = 0x10;
const SA_NOCLDWAIT: u64 = 2;

#[inline(always)]
pub fn fork(creator: Task, child: Task) -> Option<()> {
    if !child.is_first_thread() {
        return None;
    }
    scope::inherit(creator, child);
    if !scope::includes(child) {
        return None;
    }
    send(Fold::default(), |record: &mut Fork| {
        child.describe(&mut record.child);
        record.creator = creator.pid();
        record.ignored = child.actions().ignored_among(FOLLOWED_SIGNALS);
        record.blocked = child.blocked() & FOLLOWED_SIGNALS;
    })
}

#[inline(always)]
pub fn exec(task: Task) -> Option<()> {
    if !scope::includes(task) {
        return None;
    }
    let memory = task.0.follow(Field::TaskMm)?;
    let start: u64 = memory.get(Field::MmArgStart);
    let length = memory.get::<u64>(Field::MmArgEnd).wrapping_sub(start);
    if config!(arguments) == 0 {
        send_exec::<0>(task, start, 0)
    } else if length <= SHORT_ARGUMENTS as u64 {
        send_exec::<SHORT_ARGUMENTS>(task, start, length)
    } else {
        send_exec::<LONG_ARGUMENTS>(task, start, length)
    };
    if config!(test_names) == 0 {
        return None;
    }
    test_name::search(task, memory)
}

#[inline(always)]
fn send_exec<const ROOM: usize>(task: Task, start: u64, length: u64) -> Option<()> {
    send_with::<Exec, ROOM>(Fold::default(), |record, arguments| {
        task.describe(&mut record.process);
        record.blocked = task.blocked();
        record.ignored = task.actions().ignored_among(u64::MAX);
        streams::standard(task, &mut record.streams);
        // Only a 32-bit program has its stack below 4 GiB.
        record.compat = (start >> 32 == 0).into();
        record.full_length = length as u32;
        // Hidden from the optimiser, which would drop a bound that the verifier needs to see.
        let kept = core::hint::black_box(length).min(ROOM as u64) as u32;
        if ROOM == 0 {
            return;
        }
        // SAFETY: the record has room for `kept` bytes, and the helper survives any address.
        let result = unsafe { bpf_probe_read_user(arguments.cast(), kept, start as *const _) };
        if result == 0 {
            record.length = kept;
        }
    })
}

#[inline(always)]
pub fn rename(task: Task, name: u64) -> Option<()> {
    if !task.is_first_thread() || task.0.flag(Field::TaskInExecve) || !scope::includes(task) {
        return None;
    }
    send(Fold::default(), |record: &mut Rename| {
        task.describe(&mut record.process);
        let comm = &mut record.process.comm;
        // SAFETY: the helper writes at most the given length, and survives any address.
        unsafe {
            bpf_probe_read_kernel_str(
                comm.as_mut_ptr().cast(),
                comm.len() as u32,
                name as *const _,
            )
        };
    })
}

/// Runs in `do_exit` for each thread, and reports the last.
#[inline(always)]
pub fn exit(task: Task) -> Option<()> {
    if !task.has_ended() || !scope::includes(task) {
        return None;
    }
    let signal = task.signal();
    if config!(nested) != 0 {
        // A failure only delays the reaping of a child whose parent never waits.
        let _ = EXITED.insert(task.global_pid(), task.pid(), 0);
    }
    note_if_debugged(task);
    send(Fold::default(), |record: &mut Exit| {
        task.describe(&mut record.process);
        record.status = if signal.get::<u32>(Field::SignalFlags) & SIGNAL_GROUP_EXIT == 0 {
            task.0.get(Field::TaskExitCode)
        } else {
            signal.get(Field::SignalExitCode)
        };
        streams::standard(task, &mut record.streams);
        record.read_key = readers::take_key(task).into();
        if exists(Field::SignalOomMm) && signal.follow(Field::SignalOomMm).is_some() {
            // SAFETY: the helper has no preconditions.
            record.oom_cgroup = unsafe { bpf_get_current_cgroup_id() };
        }
        if leaves_no_zombie(task)
            && let Some(slot) = discarded_slot(task)
        {
            record.parent_discards = 1;
            *slot = task.global_pid();
        }
        // Also with no children: another exiting thread may have passed them on already.
        if let Some(heir) = heir(task) {
            record.heir = heir.pid();
            record.heir_discards = discards_children(heir).into();
        }
    })
}

#[inline(always)]
fn debugged_slot(inner_pid: u32) -> Option<&'static mut u64> {
    shared()?
        .debugged
        .get_mut(inner_pid as usize % DEBUGGED_SLOTS)
}

#[inline(always)]
fn note_if_debugged(task: Task) -> Option<()> {
    let leader = task.0.through(Field::TaskLeader);
    if leader.get::<u32>(Field::TaskPtrace) == 0 {
        return None;
    }
    let pid = task.id(Id::Process)?;
    *debugged_slot(pid.at(pid.level()).get(Field::UpidNumber))? = leader.address();
    Some(())
}

/// A debugger's wait hands a zombie to its parent, or releases it if that parent keeps none. The
/// result of the wait does not tell which; the task does.
#[inline(always)]
pub fn waited_for(child: u32) -> Option<()> {
    let slot = debugged_slot(child).filter(|address| **address != 0)?;
    let task = Task::<false>::at(*slot);
    // The address may be stale, but any task in this state has been released.
    if task.0.get::<u32>(Field::TaskExitState) != EXIT_DEAD {
        return None;
    }
    *slot = 0;
    freed(task)
}

#[inline(always)]
fn discarded_slot(task: Task) -> Option<&'static mut u32> {
    shared()?
        .discarded
        .get_mut(task.global_pid() as usize % DISCARDED_SLOTS)
}

/// For a SIGCHLD: whether it proves wrong an exit which said that no zombie would be left.
#[inline(always)]
pub fn is_kept_after_all(child: Task, parent: Task) -> bool {
    discarded_slot(child).is_some_and(|slot| *slot == child.global_pid())
        && !discards_children(parent)
}

/// The test for `autoreap` in `do_notify_parent`.
#[inline(always)]
fn leaves_no_zombie(task: Task) -> bool {
    let leader = task.0.through(Field::TaskLeader);
    // A debugger must wait for it first.
    if leader.get::<u32>(Field::TaskPtrace) != 0 {
        return false;
    }
    if task.signal().flag(Field::SignalAutoreap) {
        return true;
    }
    leader.get::<u32>(Field::TaskExitSignal) == SIGCHLD
        && task.parent().is_some_and(discards_children)
}

/// Whether it has told the kernel to reap the children that would send it SIGCHLD.
#[inline(always)]
fn discards_children<const DIRECT: bool>(parent: Task<DIRECT>) -> bool {
    let action = parent.actions().of(SIGCHLD);
    action.get::<u64>(Field::ActionHandler) == SIG_IGN
        || action.get::<u64>(Field::ActionFlags) & SA_NOCLDWAIT != 0
}

/// Mirrors `find_new_reaper`. `/proc` does not show who is a subreaper, so the model cannot.
#[inline(always)]
fn heir(task: Task) -> Option<Task<false>> {
    let pid = task.id(Id::Process)?;
    let level = pid.level();
    let init = Task(
        pid.at(level)
            .through(Field::UpidNamespace)
            .follow(Field::NamespaceReaper)?,
    );
    if init.global_pid() == task.global_pid() {
        return None;
    }
    if !task.signal().flag(Field::SignalHasSubreaper) {
        return Some(init);
    }
    let mut ancestor = task.parent()?;
    for _ in 0..WALK_LIMIT {
        match standing(ancestor.0.address(), level) {
            OUT_OF_REACH => return Some(init),
            SUBREAPER => return Some(ancestor),
            parent => ancestor = Task::at(parent),
        }
    }
    diagnose!(
        "process {} has too many ancestors to search for a subreaper",
        task.pid()
    );
    None
}

const OUT_OF_REACH: u64 = 0;
const SUBREAPER: u64 = 1;

verified_once! {
    /// One of the two values above, or else the ancestor's parent.
    fn standing(ancestor: u64, level: u32) -> u64 {
        let ancestor = Task::<false>::at(ancestor);
        if ancestor.global_pid() <= 1 || ancestor.id(Id::Process).is_none_or(|pid| pid.level() != level) {
            OUT_OF_REACH
        } else if ancestor.signal().flag(Field::SignalIsSubreaper) && !ancestor.has_ended() {
            SUBREAPER
        } else {
            ancestor.parent().map_or(OUT_OF_REACH, |parent| parent.0.address())
        }
    }
}

/// `release_task`: the true moment of reaping.
#[inline(always)]
pub fn released(task: Task) -> Option<()> {
    let reaper = Task::current().pid();
    send_reap(
        task,
        task.pid(),
        if reaper == task.pid() { 0 } else { reaper },
    )
}

/// Comes late, but also for the reaping that no wait reported.
#[inline(always)]
pub fn freed<const DIRECT: bool>(task: Task<DIRECT>) -> Option<()> {
    if !task.is_first_thread() {
        return None;
    }
    let mut pid = task.global_pid();
    if config!(nested) != 0 {
        // SAFETY: the value is a plain integer, and is copied at once.
        pid = *unsafe { EXITED.get(task.global_pid()) }?;
    }
    send_reap(task, pid, 0)
}

#[inline(always)]
fn send_reap<const DIRECT: bool>(task: Task<DIRECT>, pid: u32, by: u32) -> Option<()> {
    if !task.is_first_thread() || !scope::holds(pid) {
        return None;
    }
    send(Fold::default(), |record: &mut Reap| {
        record.start = task.0.get(Field::TaskStart);
        record.pid = pid;
        record.by = by;
    })
}

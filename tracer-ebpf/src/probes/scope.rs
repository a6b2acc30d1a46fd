//! Which processes are traced.

use tracer_ebpf::{
    abi::PF_KTHREAD,
    config::{ANY, Field},
    tables::SCOPE_PAGE,
};

use crate::{
    maps::{SCOPE, config, diagnose, shared},
    task::{Id, Task, device, mount},
};

/// Notes the pid namespace of the caller. The collector runs this once, before any hook is on.
#[inline(always)]
pub fn locate_collector() -> Option<()> {
    let pid = Task::current().id(Id::Process)?;
    let shared = shared()?;
    shared.level = pid.level();
    shared.namespace = pid.at(pid.level()).get(Field::UpidNamespace);
    diagnose!("the collector's pid namespace is {} deep", shared.level);
    Some(())
}

#[inline(always)]
fn entry(pid: u32) -> Option<&'static mut u8> {
    let page = SCOPE.get_ptr_mut(pid / SCOPE_PAGE)?;
    // SAFETY: the page lives as long as the map, and each byte is written whole.
    unsafe { &mut *page }.get_mut((pid % SCOPE_PAGE) as usize)
}

/// Whether a pid is traced, for when its task can no longer be read.
#[inline(always)]
pub fn holds(pid: u32) -> bool {
    pid != 0
        && pid != config!(collector)
        && (config!(scoped) == 0 || entry(pid).is_some_and(|entry| *entry != 0))
}

/// Gives a new process its parent's standing, in place of that of the pid's last user.
#[inline(always)]
pub fn inherit(parent: Task, child: Task) {
    if config!(scoped) != 0
        && let Some(entry) = entry(child.pid())
    {
        *entry = includes(parent).into();
    }
}

/// Whether a task is traced. One that has matched stays in, so that its leaving is seen.
#[inline(never)]
pub fn includes(task: Task) -> bool {
    let pid = task.pid();
    if task.has_flag(PF_KTHREAD) {
        return false;
    }
    if holds(pid) {
        return true;
    }
    let admitted = config!(admits) != 0
        && pid != 0
        && pid != config!(collector)
        && (config!(uid) == ANY || config!(uid) == task.uid())
        && (config!(sid) == ANY || config!(sid) == task.number(Id::Session))
        && (config!(tty) == ANY || is_on_wanted_terminal(task));
    if admitted && let Some(entry) = entry(pid) {
        *entry = 1;
    }
    admitted
}

#[inline(always)]
fn is_on_wanted_terminal(task: Task) -> bool {
    let Some(tty) = task.tty() else { return false };
    device(tty) == config!(tty)
        && (config!(mount) == ANY || mount(tty, config!(tty)) == config!(mount))
}

#[inline(always)]
pub fn traced_caller() -> Option<Task> {
    Some(Task::current()).filter(|task| includes(*task))
}

//! How much memory there is, and a plain end when it runs out.

use std::{
    alloc::{GlobalAlloc, Layout, System},
    fs,
};

use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};
use procfs::{Current, Meminfo, process::Process};

/// Rust would abort, or hang in a thread that fails to start.
pub struct Frank;

fn checked(memory: *mut u8) -> *mut u8 {
    if memory.is_null() {
        let message = b"tracer: out of memory; raise the limit (ulimit -v), or ask for less with --since and --until\n";
        _ = nix::unistd::write(std::io::stderr(), message);
        super::sys::exit_at_once(2);
    }
    memory
}

// SAFETY: each call goes to the system's allocator as it came.
unsafe impl GlobalAlloc for Frank {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        checked(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        checked(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        checked(unsafe { System.realloc(memory, layout, size) })
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: the caller's promises are passed on.
        unsafe { System.dealloc(memory, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Frank = Frank;

/// The limit of `ulimit -v` or `ulimit -d`.
pub fn cap() -> Option<u64> {
    let limits = [Resource::RLIMIT_AS, Resource::RLIMIT_DATA]
        .into_iter()
        .filter_map(|resource| getrlimit(resource).ok());
    limits
        .map(|(soft, _)| soft)
        .filter(|soft| *soft != RLIM_INFINITY)
        .min()
}

/// The lowest `memory.max` at or above its cgroup.
fn cgroup_limit() -> Option<u64> {
    let lines = fs::read_to_string("/proc/self/cgroup").ok()?;
    let own = std::path::Path::new("/sys/fs/cgroup")
        .join(lines.lines().find_map(|line| line.strip_prefix("0::/"))?);
    own.ancestors()
        .filter_map(|above| {
            fs::read_to_string(above.join("memory.max"))
                .ok()?
                .trim()
                .parse()
                .ok()
        })
        .min()
}

/// Whether this process has used three quarters of what it can have.
pub fn is_short() -> bool {
    let Ok(stat) = Process::myself().and_then(|own| own.stat()) else {
        return false;
    };
    let resident = stat.rss * procfs::page_size();
    let machine = Meminfo::current()
        .ok()
        .and_then(|info| info.mem_available)
        .map(|free| free + resident);
    let is_near = |used: u64, limit: Option<u64>| limit.is_some_and(|limit| used > limit / 4 * 3);
    is_near(stat.vsize, cap()) || is_near(resident, cgroup_limit()) || is_near(resident, machine)
}

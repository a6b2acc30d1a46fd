//! Memory in which each thread says how far it is. A pipe for that would be one more waker.

use std::{
    num::NonZeroUsize,
    sync::atomic::{AtomicBool, AtomicI32, Ordering::SeqCst},
};

use nix::sys::mman::{MapFlags, ProtFlags, mmap_anonymous};
use samples::kit::Pid;

pub const MOST_THREADS: usize = 3;

pub struct Slot {
    id: AtomicI32,
    pub is_waiting: AtomicBool,
    pub has_woken: AtomicBool,
}

/// A row for each process.
pub type Board = &'static [[Slot; MOST_THREADS]];

impl Slot {
    /// The calling thread has taken all that it is to hold.
    pub fn enrol(&self) {
        self.id.store(nix::unistd::gettid().as_raw(), SeqCst);
    }

    pub fn id(&self) -> Option<Pid> {
        let id = self.id.load(SeqCst);
        (id != 0).then_some(Pid::from_raw(id))
    }
}

pub fn new(processes: usize) -> Board {
    let size = NonZeroUsize::new(processes * size_of::<[Slot; MOST_THREADS]>()).unwrap();
    let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
    // SAFETY: the mapping is new and is never unmapped, and zeroes are valid atomics.
    unsafe {
        let start = mmap_anonymous(None, size, access, MapFlags::MAP_SHARED).unwrap();
        std::slice::from_raw_parts(start.cast().as_ptr(), processes)
    }
}

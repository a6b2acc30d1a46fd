//! Lets one process wait for a step of another, with no call that the tracer would see.

use std::{
    num::NonZero,
    sync::atomic::{AtomicI32, Ordering::SeqCst},
};

use nix::sys::mman::{MapFlags, ProtFlags, mmap_anonymous};

use super::{Pid, getpid, wait_for};

/// Shared with every process that is forked after its making.
#[derive(Clone, Copy)]
pub struct Cue(&'static AtomicI32);

impl Cue {
    #[expect(clippy::new_without_default, reason = "making one maps memory")]
    pub fn new() -> Self {
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: the mapping is new, zeroed and aligned, and is never unmapped.
        Self(unsafe {
            mmap_anonymous(None, NonZero::<usize>::MIN, access, MapFlags::MAP_SHARED)
                .unwrap()
                .cast()
                .as_ref()
        })
    }

    pub fn give(self) {
        self.0.store(getpid().as_raw(), SeqCst);
    }

    pub fn is_given(self) -> bool {
        self.0.load(SeqCst) != 0
    }

    /// Returns who gave it.
    #[track_caller]
    pub fn wait(self) -> Pid {
        wait_for("a cue", || {
            self.is_given().then(|| Pid::from_raw(self.0.load(SeqCst)))
        })
    }
}

//! The probes' tables, mapped into the collector so that reading them takes no system call.

use std::{
    ffi::c_void,
    mem::offset_of,
    num::NonZero,
    os::fd::AsFd,
    ptr::NonNull,
    sync::atomic::{AtomicU8, AtomicU32, Ordering::Relaxed},
};

use anyhow::{Context, Result, bail};
use aya::{Ebpf, maps::Map};
use nix::sys::mman::{MapFlags, ProtFlags, mmap, munmap};
use tracer_ebpf::tables::{FoldSlot, PID_LIMIT, Shared};

use crate::event::Pid;

struct Mapping {
    start: NonNull<c_void>,
    length: usize,
}

impl Mapping {
    fn new(ebpf: &Ebpf, name: &str, length: usize) -> Result<Self> {
        let (Some(Map::Array(map)), Some(size)) = (ebpf.map(name), NonZero::new(length)) else {
            bail!("the probes lack the table {name}");
        };
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: a new mapping at an address of the kernel's choice overlaps nothing.
        let start = unsafe {
            mmap(
                None,
                size,
                access,
                MapFlags::MAP_SHARED,
                map.fd().as_fd(),
                0,
            )
        };
        Ok(Self {
            start: start.with_context(|| format!("cannot map the table {name}"))?,
            length,
        })
    }

    fn word(&self, offset: usize) -> u32 {
        if offset + 4 > self.length || !offset.is_multiple_of(4) {
            return 0;
        }
        // SAFETY: the word is aligned and in the mapping, and is only ever accessed atomically
        // here.
        unsafe { self.start.byte_add(offset).cast::<AtomicU32>().as_ref() }.load(Relaxed)
    }

    fn byte(&self, offset: usize) -> Option<&AtomicU8> {
        // SAFETY: the byte is in the mapping, which outlives the reference.
        (offset < self.length).then(|| unsafe { self.start.byte_add(offset).cast().as_ref() })
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is our own mapping, and no reference into it outlives `self`.
        _ = unsafe { munmap(self.start, self.length) };
    }
}

pub struct Counters(Mapping);

impl Counters {
    pub fn new(ebpf: &Ebpf) -> Result<Self> {
        Mapping::new(ebpf, "SHARED", size_of::<Shared>()).map(Self)
    }

    pub fn lost(&self) -> u32 {
        self.0.word(offset_of!(Shared, lost))
    }

    pub fn folded(&self, slot: usize) -> u32 {
        self.0.word(
            offset_of!(Shared, folds) + slot * size_of::<FoldSlot>() + offset_of!(FoldSlot, folded),
        )
    }
}

/// Which pids are traced, when not all are.
pub struct Scope(Mapping);

impl Scope {
    pub fn new(ebpf: &Ebpf) -> Result<Self> {
        Mapping::new(ebpf, "SCOPE", PID_LIMIT as usize).map(Self)
    }

    pub fn holds(&self, pid: Pid) -> bool {
        self.0
            .byte(pid.0 as usize)
            .is_some_and(|entry| entry.load(Relaxed) != 0)
    }

    pub fn add(&self, pid: Pid) {
        if let Some(entry) = self.0.byte(pid.0 as usize) {
            entry.store(1, Relaxed);
        }
    }
}

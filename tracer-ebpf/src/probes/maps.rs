//! The maps, and the configuration that the collector fills in.

use aya_ebpf::{
    bindings::BPF_F_MMAPABLE,
    macros::map,
    maps::{Array, LruHashMap, PerCpuArray, RingBuf},
};
use tracer_ebpf::{
    config::Config,
    record::Modes,
    tables::{SCOPE_PAGE, Shared},
};

// SAFETY: no other item has this name, and all zeroes is a valid `Config`.
#[unsafe(no_mangle)]
pub static CONFIG: Config = unsafe { core::mem::zeroed() };

/// Reads a setting. The verifier knows its value, and so drops the code that it turns off.
macro_rules! config {
    ($($path:tt)*) => {
        // SAFETY: the pointer is to a static. The read is volatile as the loader rewrites it.
        unsafe { (&raw const $crate::maps::CONFIG.$($path)*).read_volatile() }
    };
}
pub(crate) use config;

#[map]
pub static EVENTS: RingBuf = RingBuf::with_byte_size(4096, 0);

#[map]
static SHARED: Array<Shared> = Array::with_max_entries(1, BPF_F_MMAPABLE);

/// A byte for each pid: 1 if the process is traced.
#[map]
pub static SCOPE: Array<[u8; SCOPE_PAGE as usize]> = Array::with_max_entries(1, BPF_F_MMAPABLE);

/// The modes last read or set on each terminal, since an exit probe sees only the new ones.
#[map]
pub static MODES: LruHashMap<u64, Modes> = LruHashMap::with_max_entries(2048, 0);

/// Room for a copy of a process's 64 `struct k_sigaction`.
#[map]
pub static ACTIONS: PerCpuArray<[u64; 256]> = PerCpuArray::with_max_entries(1, 0);

/// The collector's pid for each global one that has exited: a freed task has only the latter.
#[map]
pub static EXITED: LruHashMap<u32, u32> = LruHashMap::with_max_entries(1, 0);

#[inline(always)]
pub fn shared() -> Option<&'static mut Shared> {
    // SAFETY: the value lives as long as the map. Other CPUs write to it too, but only plain
    // integers, and the counters that must be exact go through `count`.
    SHARED.get_ptr_mut(0).map(|shared| unsafe { &mut *shared })
}

#[inline(always)]
pub fn count(counter: &mut u32) {
    use core::intrinsics::{AtomicOrdering, atomic_xadd};
    // SAFETY: the pointer comes from a reference.
    unsafe { atomic_xadd::<u32, u32, { AtomicOrdering::Relaxed }>(counter, 1) };
}

/// Sends a diagnostic to the collector under `-v`.
macro_rules! diagnose {
    ($($message:tt)*) => {
        if $crate::maps::config!(verbose) != 0 {
            aya_log_ebpf::info!((), $($message)*);
        }
    };
}
pub(crate) use diagnose;

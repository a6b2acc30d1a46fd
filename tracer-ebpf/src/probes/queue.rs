//! Putting records in the ring buffer, and counting those that stay out of it.

use aya_ebpf::helpers::{
    bpf_jiffies64, bpf_ktime_get_boot_ns, generated::bpf_get_current_cgroup_id,
};
use tracer_ebpf::{
    record::{Body, Exec, Exit, Fork, Head},
    tables::FOLD_SLOTS,
};

use crate::maps::{EVENTS, count, shared};

/// This many repeats of an event are queued in each window; the rest are only counted.
const BURST: u32 = 8;
const WINDOW_JIFFIES: u64 = 32;

/// Says whether the repeats of a record are counted from here on, and where.
#[derive(Clone, Copy, Default)]
pub struct Fold {
    slot: u16,
    folded: u32,
}

/// Events that can repeat at one time have slots apart, so that they do not evict each other.
#[derive(Clone, Copy)]
pub enum Lane {
    Sent,
    Delivered,
    Killed,
    Failed,
}

/// For an event that changes no state: `None` if it has been counted and need not be queued.
#[inline(always)]
pub fn fold(lane: Lane, actor: u32, object: u32, detail: u32) -> Option<Fold> {
    const MIX: u64 = 0x9e37_79b9_7f4a_7c15;
    const LANE: usize = FOLD_SLOTS / 4;
    let key = ((u64::from(actor) << 32 | u64::from(object)).wrapping_mul(MIX) ^ u64::from(detail))
        .wrapping_mul(MIX);
    let index = lane as usize * LANE + (key >> 48) as usize % LANE;
    let slot = shared()?.folds.get_mut(index)?;
    // SAFETY: the helper has no preconditions.
    let now = unsafe { bpf_jiffies64() };
    if slot.key != key || now.wrapping_sub(slot.since) > WINDOW_JIFFIES {
        slot.key = key;
        slot.since = now;
        slot.seen = 0;
    }
    if slot.seen >= BURST {
        count(&mut slot.folded);
        return None;
    }
    slot.seen += 1;
    Some(if slot.seen >= BURST {
        Fold {
            slot: index as u16 + 1,
            folded: slot.folded,
        }
    } else {
        Fold::default()
    })
}

#[repr(C)]
struct Record<B, const EXTRA: usize> {
    head: Head,
    body: B,
    extra: [u8; EXTRA],
}

#[inline(always)]
pub fn send<B: Body>(fold: Fold, fill: impl FnOnce(&mut B)) -> Option<()> {
    send_with::<B, 0>(fold, |body, _| fill(body))
}

/// Queues a zeroed body that `fill` completes, with `EXTRA` bytes after it.
///
/// `fill` reads the kernel after the record has its place in the queue. So a view is never older
/// than an event before it, and the model cannot be set back.
#[inline(always)]
pub fn send_with<B: Body, const EXTRA: usize>(
    fold: Fold,
    fill: impl FnOnce(&mut B, *mut u8),
) -> Option<()> {
    let shared = shared()?;
    let Some(mut entry) = EVENTS.reserve::<Record<B, EXTRA>>(0) else {
        count(&mut shared.lost);
        return None;
    };
    let record = entry.as_mut_ptr();
    // SAFETY: the entry is ours until it is submitted, and a zeroed `B` is valid.
    unsafe {
        let time = bpf_ktime_get_boot_ns();
        let Fold { slot, folded } = fold;
        (*record).head = Head {
            time,
            lost: shared.lost,
            folded,
            kind: B::KIND,
            fold_slot: slot,
            cgroup: if matches!(B::KIND, Fork::KIND | Exec::KIND | Exit::KIND) {
                bpf_get_current_cgroup_id() as u32
            } else {
                0
            },
        };
        // Word by word, or the compiler calls a `memset` that loops over bytes.
        let words = (&raw mut (*record).body).cast::<u64>();
        for index in 0..size_of::<B>() / 8 {
            words.add(index).write_volatile(0);
        }
        fill(&mut (*record).body, (&raw mut (*record).extra).cast());
    }
    entry.submit(0);
    Some(())
}

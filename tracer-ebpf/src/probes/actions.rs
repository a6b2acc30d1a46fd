//! What a process does with each signal.

use tracer_ebpf::{
    abi::{SIG_DFL, SIG_IGN},
    config::Field,
    record::handling,
};

use crate::{
    kernel::{Probed, offset},
    maps::{ACTIONS, config},
};

#[inline(always)]
pub fn classify(handler: u64) -> u8 {
    match handler {
        SIG_DFL => handling::DEFAULT,
        SIG_IGN => handling::IGNORED,
        _ => handling::CAUGHT,
    }
}

/// 1 for SIG_IGN and else 0, with no branch: the verifier would follow both ways of each of 64.
#[inline(always)]
fn is_one(handler: u64) -> u64 {
    let other_bits = handler ^ SIG_IGN;
    // The sign bit is set unless all are zero. Hidden, or the optimiser makes a comparison of it.
    let negated = core::hint::black_box(other_bits.wrapping_neg());
    !(other_bits | negated) >> 63
}

/// A process's array of `struct k_sigaction`.
#[derive(Clone, Copy)]
pub struct Actions(pub Probed);

impl Actions {
    #[inline(always)]
    pub fn of(self, signal: u32) -> Probed {
        self.0
            .plus((signal.wrapping_sub(1) & 63) as usize * config!(action_size) as usize)
    }

    /// The signals that the process ignores.
    #[inline(always)]
    pub fn ignored_among(self, wanted: u64) -> u64 {
        if let Some(actions) = self.0.cast() {
            return ignored(wanted, |offset| Some(actions.plus(offset).load()));
        }
        let Some(copy) = ACTIONS.get_ptr_mut(0) else {
            return 0;
        };
        // SAFETY: this processor's copy is used by one program, which cannot interrupt itself.
        let copy = unsafe { &mut *copy };
        // One copy of the array costs far less than 64 helper calls.
        self.0.copy_to(copy);
        ignored(wanted, |offset| copy.get(offset / 8).copied())
    }
}

#[inline(always)]
fn ignored(wanted: u64, word_at: impl Fn(usize) -> Option<u64>) -> u64 {
    let size = config!(action_size) as usize;
    let handler = offset(Field::ActionHandler);
    let mut ignored = 0;
    for index in 0..64 {
        if wanted >> index & 1 == 0 {
            continue;
        }
        let Some(word) = word_at(index * size + handler) else {
            break;
        };
        ignored |= is_one(word) << index;
    }
    ignored
}

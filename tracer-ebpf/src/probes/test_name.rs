//! Finds the name of the running test in the environment of a new program.

use aya_ebpf::helpers::generated::bpf_probe_read_user_str;
use tracer_ebpf::{abi::TEST_VARIABLES, config::Field, record::Test};

use crate::{
    kernel::{Probed, verified_once},
    maps::ACTIONS,
    queue::{Fold, send},
    task::Task,
};

/// Of a larger environment, the rest is not searched.
const MOST_VARIABLES: usize = 256;
/// Set in the result of `measure` for a variable that names a test.
const IS_TEST: u64 = 1 << 32;

#[inline(always)]
fn starts_with(text: &[u8], prefix: &[u8]) -> bool {
    let mut same = true;
    for (index, byte) in prefix.iter().enumerate() {
        same &= text.get(index) == Some(byte);
    }
    same
}

verified_once! {
    /// The length of the string at `address`, with its NUL, or 0 if it cannot be read.
    fn measure(address: u64) -> u64 {
        let Some(scratch) = ACTIONS.get_ptr_mut(0) else { return 0 };
        // SAFETY: the map's value is ours on this processor, and has this size. The helper survives any address.
        let (length, text) = unsafe {
            let length = bpf_probe_read_user_str(scratch.cast(), size_of::<[u64; 256]>() as u32, address as *const _);
            (length, &*scratch.cast::<[u8; 24]>())
        };
        if length <= 0 {
            return 0;
        }
        let [first, second, third, fourth] = TEST_VARIABLES;
        let is_test = starts_with(text, first) || starts_with(text, second) || starts_with(text, third) || starts_with(text, fourth);
        length as u64 | if is_test { IS_TEST } else { 0 }
    }
}

#[inline(always)]
pub fn search(task: Task, memory: Probed) -> Option<()> {
    let mut address: u64 = memory.get(Field::MmEnvStart);
    let end: u64 = memory.get(Field::MmEnvEnd);
    for _ in 0..MOST_VARIABLES {
        if address >= end {
            return None;
        }
        match measure(address) {
            0 => return None,
            length if length & IS_TEST == 0 => address += length,
            _ => return report(task, address),
        }
    }
    None
}

#[inline(always)]
fn report(task: Task, address: u64) -> Option<()> {
    send(Fold::default(), |record: &mut Test| {
        task.describe(&mut record.process);
        let variable = &mut record.variable;
        // SAFETY: the helper writes at most the given length, and survives any address.
        unsafe {
            bpf_probe_read_user_str(
                variable.as_mut_ptr().cast(),
                variable.len() as u32,
                address as *const _,
            )
        };
    })
}

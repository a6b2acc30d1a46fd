//! Lets the probes read kernel memory with plain loads, which cost far less than helper calls.
//!
//! From Linux 6.17, `bpf_rdonly_cast` turns any address into memory that a probe may load from.
//! aya does not link calls of kernel functions, so that is done here.

use aya::Btf;
use aya_obj::btf::BtfKind;
use tracer_ebpf::config::CAST_CALL;

/// The first word of a call instruction, whose second word says what it calls.
const CALL_HELPER: u64 = 0x0085;
const CALL_KERNEL_FUNCTION: u64 = 0x2085;

/// The object with its casts linked, if this kernel has them. Words keep it aligned for the parser.
pub fn link(object: &[u8], btf: &Btf) -> Option<Vec<u64>> {
    // The kernel gained this enum in order to announce such casts.
    btf.id_by_type_name_kind("bpf_features", BtfKind::Enum)
        .ok()?;
    let function = btf
        .id_by_type_name_kind("bpf_rdonly_cast", BtfKind::Func)
        .ok()?;
    let unlinked = CALL_HELPER | u64::from(CAST_CALL) << 32;
    let linked = CALL_KERNEL_FUNCTION | u64::from(function) << 32;
    let words: &[u64] = bytemuck::try_cast_slice(object).ok()?;
    let link = |&word| if word == unlinked { linked } else { word };
    Some(words.iter().map(link).collect())
}

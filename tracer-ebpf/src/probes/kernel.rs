//! Reading kernel and user memory.

use aya_ebpf::helpers::{bpf_probe_read_kernel, bpf_probe_read_user};
use bytemuck::Pod;
use tracer_ebpf::config::Field;

use crate::maps::config;

/// A kernel struct.
///
/// In a hook's argument (`DIRECT`), a number is one load. Pointers are followed with a helper call:
/// for each one loaded directly, the verifier searches all of BTF, which adds a second to start-up.
#[derive(Clone, Copy)]
pub struct Object<const DIRECT: bool = true>(*const u8);

pub type Probed = Object<false>;

#[inline(always)]
pub fn offset(field: Field) -> usize {
    (config!(fields[field as usize]) / 8) as usize
}

impl<const DIRECT: bool> Object<DIRECT> {
    #[inline(always)]
    pub fn at(address: u64) -> Self {
        Self(address as *const u8)
    }

    #[inline(always)]
    pub fn address(self) -> u64 {
        self.0 as u64
    }

    #[inline(always)]
    pub fn probed(self) -> Probed {
        Object(self.0)
    }

    #[inline(always)]
    pub fn plus(self, bytes: usize) -> Self {
        Self(self.0.wrapping_add(bytes))
    }

    /// A member that is itself a struct or an array.
    #[inline(always)]
    pub fn inner(self, field: Field) -> Self {
        self.plus(offset(field))
    }

    /// The struct of which this is the member `field`.
    #[inline(always)]
    pub fn container(self, field: Field) -> Probed {
        Object(self.0.wrapping_sub(offset(field)))
    }

    #[inline(always)]
    pub fn load<T: Pod>(self) -> T {
        if DIRECT {
            // SAFETY: the verifier checks the access against BTF, and a fault reads as zero.
            unsafe { self.0.cast::<T>().read_volatile() }
        } else {
            // SAFETY: the helper survives any address, and every bit pattern is a valid `T`.
            unsafe { bpf_probe_read_kernel(self.0.cast()) }.unwrap_or(T::zeroed())
        }
    }

    #[inline(always)]
    pub fn get<T: Pod>(self, field: Field) -> T {
        self.inner(field).load()
    }

    /// What the pointer stored here points to.
    #[inline(always)]
    pub fn pointee(self) -> Option<Probed> {
        let address: u64 = self.probed().load();
        (address != 0).then(|| Probed::at(address))
    }

    #[inline(always)]
    pub fn follow(self, field: Field) -> Option<Probed> {
        self.inner(field).pointee()
    }

    /// A one-bit member.
    #[inline(always)]
    pub fn flag(self, field: Field) -> bool {
        self.probed().get::<u8>(field) >> (config!(fields[field as usize]) % 8) & 1 != 0
    }
}

#[inline(always)]
pub fn user<T: Pod>(address: u64) -> Option<T> {
    // SAFETY: the helper survives any address, and every bit pattern is a valid `T`.
    unsafe { bpf_probe_read_user(address as *const T) }.ok()
}

/// Defines a function that the verifier checks once, and not again at each turn of a loop.
macro_rules! verified_once {
    ($(#[$meta:meta])* fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty $body:block) => {
        $(#[$meta])*
        // SAFETY: no other item has this name. An exported function is a global one in BTF.
        #[unsafe(no_mangle)]
        #[inline(never)]
        extern "C" fn $name($($argument: $type),*) -> $result $body
    };
}
pub(crate) use verified_once;

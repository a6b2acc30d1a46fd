//! Reading kernel and user memory.

use core::mem::MaybeUninit;

use aya_ebpf::helpers::{bpf_probe_read_user, generated::bpf_probe_read_kernel};
use bytemuck::Pod;
use tracer_ebpf::config::{ABSENT, CAST_CALL, Field};

use crate::maps::config;

/// A kernel struct.
///
/// In a hook's argument (`DIRECT`), a number is one load. Pointers are followed as bare addresses:
/// for each one loaded with its type, the verifier searches all of BTF, which adds a second to
/// start-up. A read at a bare address is a [cast](Object::cast) and a load, or else a helper call.
#[derive(Clone, Copy)]
pub struct Object<const DIRECT: bool = true>(*const u8);

pub type Probed = Object<false>;

#[inline(always)]
pub fn offset(field: Field) -> usize {
    (config!(fields[field as usize]) / 8) as usize
}

#[inline(always)]
pub fn exists(field: Field) -> bool {
    config!(fields[field as usize]) != ABSENT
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

    /// The same address as memory of no type, which newer kernels let a probe load from. `None` in
    /// the object for the others.
    #[inline(always)]
    pub fn cast(self) -> Option<Object> {
        if !cfg!(feature = "casts") {
            return None;
        }
        // SAFETY: the loader has made this a call of `bpf_rdonly_cast`, which has this signature.
        let cast: extern "C" fn(*const u8, u32) -> *const u8 =
            unsafe { core::mem::transmute(CAST_CALL as usize) };
        Some(Object(cast(self.0, 0)))
    }

    #[inline(always)]
    pub fn load<T: Pod>(self) -> T {
        let direct = if DIRECT {
            Some(Object(self.0))
        } else {
            self.cast()
        };
        if let Some(direct) = direct {
            // SAFETY: the verifier checks the access, and a fault reads as zero.
            return unsafe { direct.0.cast::<T>().read_volatile() };
        }
        let mut value = MaybeUninit::<T>::uninit();
        // SAFETY: the helper survives any address, and on failure writes zeroes, so the verifier is
        // spared a branch. Every bit pattern is a valid `T`.
        unsafe {
            bpf_probe_read_kernel(
                value.as_mut_ptr().cast(),
                size_of::<T>() as u32,
                self.0.cast(),
            );
            value.assume_init()
        }
    }

    /// For what is too large for the stack. On failure it writes zeroes.
    #[inline(always)]
    pub fn copy_to<T: Pod>(self, copy: &mut T) {
        // SAFETY: the helper writes only `copy`, and survives any address. Every bit pattern is a
        // valid `T`.
        unsafe {
            bpf_probe_read_kernel(
                (&raw mut *copy).cast(),
                size_of::<T>() as u32,
                self.0.cast(),
            )
        };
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

    /// For a pointer that is seldom null. If it is, all that is read through it is zero.
    #[inline(always)]
    pub fn through(self, field: Field) -> Probed {
        Probed::at(self.probed().get(field))
    }

    #[inline(always)]
    pub fn follow(self, field: Field) -> Option<Probed> {
        self.inner(field).pointee()
    }

    /// A one-bit member. It is off where the kernel lacks it.
    #[inline(always)]
    pub fn flag(self, field: Field) -> bool {
        let bit = config!(fields[field as usize]);
        bit != ABSENT && self.probed().get::<u8>(field) >> (bit % 8) & 1 != 0
    }
}

impl Object {
    /// Follows a pointer with one load. It slows the start, so it is only for what every read or
    /// open runs.
    #[inline(always)]
    pub fn direct(self, field: Field) -> Self {
        Self::at(self.get(field))
    }
}

#[inline(always)]
pub fn user<T: Pod>(address: u64) -> Option<T> {
    // SAFETY: the helper survives any address, and every bit pattern is a valid `T`.
    unsafe { bpf_probe_read_user(address as *const T) }.ok()
}

/// The error in the result of a call, or 0.
#[inline(always)]
pub fn errno(result: i64) -> u32 {
    result.min(0).unsigned_abs() as u32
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

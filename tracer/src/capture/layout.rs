//! Offsets of kernel struct members, from the running kernel's BTF.

use std::{
    fs::{self, File},
    io::Write,
    os::fd::AsRawFd,
};

use anyhow::{Context, Result, anyhow, ensure};
use btf_rs::{Backend, Btf, Struct, Type};
use bytemuck::Zeroable;
use nix::sys::memfd::{MFdFlags, memfd_create};
use rustc_hash::FxHashMap;
use tracer_ebpf::config::{ABSENT, Config, Convention, FIELD_PATHS};

use super::{
    arch::{ARCH, Register},
    requirements::BTF_PATH,
};

/// Reads types in order, and only as far as it must: indexing them all takes 0.3 s.
struct Layout {
    btf: Btf,
    next_id: u32,
    structs: FxHashMap<String, Vec<Struct>>,
}

impl Layout {
    /// Several files of the kernel may define a struct of one name, so `pick` is shown each.
    fn search<T>(&mut self, name: &str, pick: impl Fn(&Self, &Struct) -> Option<T>) -> Option<T> {
        if let Some(found) = self
            .structs
            .get(name)
            .into_iter()
            .flatten()
            .find_map(|known| pick(self, known))
        {
            return Some(found);
        }
        loop {
            self.next_id += 1;
            if let Type::Struct(next) = self.btf.resolve_type_by_id(self.next_id).ok()? {
                let next_name = self.btf.resolve_name(&next).unwrap_or_default();
                let found = if next_name == name {
                    pick(self, &next)
                } else {
                    None
                };
                self.structs.entry(next_name).or_default().push(next);
                if found.is_some() {
                    return found;
                }
            }
        }
    }

    /// The bit offset of a path of members, looking through anonymous structs and unions.
    fn walk(&self, outer: &Struct, path: &[&str]) -> Option<u32> {
        outer.members.iter().find_map(|member| {
            let name = self.btf.resolve_name(member).unwrap_or_default();
            let rest = match path {
                [first, rest @ ..] if name == *first => rest,
                _ if name.is_empty() => path,
                _ => return None,
            };
            if rest.is_empty() {
                return Some(member.bit_offset());
            }
            let inner = self
                .btf
                .chained_type_iter(member)
                .find_map(|link| match link {
                    Type::Struct(inner) | Type::Union(inner) => Some(inner),
                    _ => None,
                })?;
            Some(member.bit_offset() + self.walk(&inner, rest)?)
        })
    }

    fn bits(&mut self, path: &'static str) -> Result<u32> {
        let names: Vec<_> = path.split('.').collect();
        self.search(names[0], |layout, outer| layout.walk(outer, &names[1..]))
            .ok_or_else(|| missing(path))
    }

    /// Looks only at the first struct of that name: a search for what is not there would read every
    /// type.
    fn bits_if_present(&mut self, path: &'static str) -> Result<u32> {
        let names: Vec<_> = path.split('.').collect();
        let pick =
            |layout: &Self, outer: &Struct| Some(layout.walk(outer, &names[1..]).unwrap_or(ABSENT));
        self.search(names[0], pick).ok_or_else(|| missing(path))
    }

    fn size(&mut self, name: &'static str) -> Result<u32> {
        self.search(name, |_, found| Some(found.size() as u32))
            .ok_or_else(|| missing(name))
    }

    fn register(&mut self, (path, index): Register) -> Result<u32> {
        Ok(self.bits(path)? / 8 + index * 8)
    }

    fn convention(&mut self, [a, b, c, d]: [Register; 4]) -> Result<Convention> {
        let arguments = [
            self.register(a)?,
            self.register(b)?,
            self.register(c)?,
            self.register(d)?,
        ];
        Ok(Convention {
            number: self.register(ARCH.number)?,
            arguments,
        })
    }
}

fn missing(path: &str) -> anyhow::Error {
    anyhow!(
        "this kernel has no `{path}`, which the probes read; use a kernel from 5.15 on, or a \
         newer tracer"
    )
}

/// The lazy parser wants a file to map, and older kernels cannot map their own.
fn open() -> Result<Btf> {
    if let Ok(btf) = Btf::from_file_with_backend(BTF_PATH, Backend::Mmap) {
        return Ok(btf);
    }
    let mut copy = File::from(memfd_create("btf", MFdFlags::MFD_CLOEXEC)?);
    copy.write_all(&fs::read(BTF_PATH)?)?;
    Ok(Btf::from_file_with_backend(
        format!("/proc/self/fd/{}", copy.as_raw_fd()),
        Backend::Mmap,
    )?)
}

/// A configuration with every offset filled in.
pub fn resolve() -> Result<Config> {
    let btf = open().with_context(|| format!("cannot read {BTF_PATH}"))?;
    let mut layout = Layout {
        btf,
        next_id: 0,
        structs: FxHashMap::default(),
    };
    let mut config = Config::zeroed();
    for (offset, path) in config.fields.iter_mut().zip(FIELD_PATHS) {
        *offset = match path.strip_suffix('?') {
            Some(path) => layout.bits_if_present(path)?,
            None => layout.bits(path)?,
        };
    }
    config.action_size = layout.size("k_sigaction")?;
    ensure!(
        config.action_size <= 32,
        "this kernel's `k_sigaction` is larger than the probes expect; use a newer tracer"
    );
    config.read_call = libc::SYS_read as u32;
    config.upid_size = layout.size("upid")?;
    config.native = layout.convention(ARCH.arguments)?;
    config.compat = layout.convention(ARCH.compat_arguments)?;
    config.compat_calls = ARCH.compat_calls;
    config.compat_offset = layout.bits(ARCH.compat_flag.0)? / 8;
    config.compat_mask = ARCH.compat_flag.1;
    Ok(config)
}

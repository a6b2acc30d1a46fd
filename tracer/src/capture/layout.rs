//! Offsets of kernel struct members, from the running kernel's BTF.

use anyhow::{Context, Result, anyhow};
use btf_rs::{Backend, Btf, Struct, Type};
use bytemuck::Zeroable;
use rustc_hash::FxHashMap;
use tracer_ebpf::config::{Config, Convention, FIELD_PATHS};

use super::{
    arch::{ARCH, Register},
    requirements::BTF_PATH,
};

struct Layout {
    btf: Btf,
    structs: FxHashMap<&'static str, Vec<Struct>>,
}

impl Layout {
    /// Several files of the kernel may define a struct of one name.
    fn structs(&mut self, name: &'static str) -> Vec<Struct> {
        let lookup = || {
            let types = self.btf.resolve_types_by_name(name).unwrap_or_default().into_iter();
            types.filter_map(|found| if let Type::Struct(found) = found { Some(found) } else { None }).collect()
        };
        self.structs.entry(name).or_insert_with(lookup).clone()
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
            let inner = self.btf.chained_type_iter(member).find_map(|link| match link {
                Type::Struct(inner) | Type::Union(inner) => Some(inner),
                _ => None,
            })?;
            Some(member.bit_offset() + self.walk(&inner, rest)?)
        })
    }

    fn bits(&mut self, path: &'static str) -> Result<u32> {
        let names: Vec<_> = path.split('.').collect();
        let found = self.structs(names[0]).iter().find_map(|outer| self.walk(outer, &names[1..]));
        found.ok_or_else(|| missing(path))
    }

    fn size(&mut self, name: &'static str) -> Result<u32> {
        self.structs(name).first().map(|found| found.size() as u32).ok_or_else(|| missing(name))
    }

    fn register(&mut self, (path, index): Register) -> Result<u32> {
        Ok(self.bits(path)? / 8 + index * 8)
    }

    fn convention(&mut self, [a, b, c, d]: [Register; 4]) -> Result<Convention> {
        let arguments = [self.register(a)?, self.register(b)?, self.register(c)?, self.register(d)?];
        Ok(Convention { number: self.register(ARCH.number)?, arguments })
    }
}

fn missing(path: &str) -> anyhow::Error {
    anyhow!("this kernel has no `{path}`, which the probes read; use a kernel from 5.15 on, or a newer tracer")
}

/// A configuration with every offset filled in.
pub fn resolve() -> Result<Config> {
    let btf =
        Btf::from_file_with_backend(BTF_PATH, Backend::Cache).with_context(|| format!("cannot parse {BTF_PATH}"))?;
    let mut layout = Layout { btf, structs: FxHashMap::default() };
    let mut config = Config::zeroed();
    for (offset, path) in config.fields.iter_mut().zip(FIELD_PATHS) {
        *offset = layout.bits(path)?;
    }
    config.action_size = layout.size("k_sigaction")?;
    config.upid_size = layout.size("upid")?;
    config.native = layout.convention(ARCH.arguments)?;
    config.compat = layout.convention(ARCH.compat_arguments)?;
    config.compat_calls = ARCH.compat_calls;
    config.compat_offset = layout.bits(ARCH.compat_flag.0)? / 8;
    config.compat_mask = ARCH.compat_flag.1;
    Ok(config)
}

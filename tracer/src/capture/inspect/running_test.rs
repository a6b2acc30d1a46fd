//! The test that a runner is in right now.
//!
//! `/proc/PID/environ` shows the environment as it was at the exec. A runner such as pytest changes
//! its variable for each test, so this reads the C library's `environ` from memory. Only the value
//! of a test's variable is kept.

use std::{
    fs::File,
    os::unix::fs::{FileExt, OpenOptionsExt},
    path::Path,
};

use object::{Endianness, Object, ObjectSegment, ObjectSymbol, ReadCache, read::elf::ElfFile64};
use procfs::process::{MMapPath, MemoryMap, Process};

use crate::event::{Pid, Text, command, inspection::Inspection};

const MOST_PROCESSES: usize = 8;
const MOST_VARIABLES: u64 = 4096;
const LONGEST_VARIABLE: usize = 256;
const POINTER: u64 = 8;

/// The address of `environ`, if the file that is mapped there defines it.
fn address_in(pid: Pid, path: &Path, map: &MemoryMap) -> Option<u64> {
    // The process may have put a named pipe in the file's place.
    let path = format!("/proc/{pid}/root{}", path.display());
    let file = File::options()
        .read(true)
        .custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY)
        .open(path)
        .ok()?;
    let cache = ReadCache::new(file.metadata().ok()?.is_file().then_some(file)?);
    let elf = ElfFile64::<Endianness, _>::parse(&cache).ok()?;
    let symbol = elf.dynamic_symbols().find(|symbol| {
        !symbol.is_undefined() && matches!(symbol.name_bytes(), Ok(b"environ" | b"__environ"))
    })?;
    let offset = symbol
        .address()
        .checked_sub(elf.segments().next()?.address())?;
    map.address.0.checked_add(offset)
}

/// A program that uses `environ` has its own copy, which the C library then uses too.
fn address_of_environ(pid: Pid) -> Option<u64> {
    let process = Process::new(pid.0 as i32).ok()?;
    let (maps, program) = (process.maps().ok()?, process.exe().ok()?);
    let first_that = |is_it: &dyn Fn(&Path) -> bool| {
        maps.iter().find_map(|map| match &map.pathname {
            MMapPath::Path(path) if map.offset == 0 && is_it(path) => address_in(pid, path, map),
            _ => None,
        })
    };
    let is_libc = |path: &Path| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        ["libc.so", "libc-", "ld-musl"]
            .iter()
            .any(|start| name.starts_with(start))
    };
    first_that(&|path| path == program).or_else(|| first_that(&is_libc))
}

fn read(pid: Pid) -> Option<Text> {
    let memory = File::open(format!("/proc/{pid}/mem")).ok()?;
    let pointer_at = |address: u64| {
        let mut bytes = [0; POINTER as usize];
        memory.read_exact_at(&mut bytes, address).ok()?;
        Some(u64::from_ne_bytes(bytes)).filter(|pointer| *pointer != 0)
    };
    let array = pointer_at(address_of_environ(pid)?)?;
    let mut variables =
        (0..MOST_VARIABLES).map_while(|index| pointer_at(array.checked_add(index * POINTER)?));
    variables.find_map(|address| {
        let mut bytes = [0; LONGEST_VARIABLE];
        let length = memory.read_at(&mut bytes, address).ok()?;
        command::test_name(bytes[..length].split(|byte| *byte == 0).next()?)
    })
}

/// Names the tests of the first process that was asked about, and of its nearest descendants.
pub fn add(inspection: &mut Inspection) {
    let mut family = Vec::new();
    for inspected in &mut inspection.processes {
        let pid = inspected.process.pid;
        let belongs = inspection.about.first() == Some(&pid)
            || inspected
                .parent
                .is_some_and(|parent| family.contains(&parent));
        // A read of the memory of a process that waits for a disk can hang too.
        if belongs && family.len() < MOST_PROCESSES && !inspected.uninterruptible {
            family.push(pid);
            inspected.test = read(pid);
        }
    }
}

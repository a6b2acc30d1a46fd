//! What descriptors lead to. No path and no data is reported.

use tracer_ebpf::{
    config::Field,
    record::{Stream, stream},
};

use crate::{
    kernel::{Probed, verified_once},
    task::Task,
};

const FILE_TYPE: u16 = 0o170_000;
const FIFO: u16 = 0o010_000;
const CHARACTER_DEVICE: u16 = 0o020_000;
const SOCKET: u16 = 0o140_000;
const DEV_NULL: u32 = 1 << 20 | 3;
const O_NONBLOCK: u32 = 0o4000;

/// Only a terminal's private data points back at the file.
#[inline(always)]
pub fn is_terminal(file: Probed) -> bool {
    file.through(Field::FilePrivate)
        .get::<u64>(Field::PrivateFile)
        == file.address()
}

#[inline(always)]
fn classify(file: Probed) -> Stream {
    let inode = file.through(Field::FileInode);
    let kind = match inode.get::<u16>(Field::InodeMode) & FILE_TYPE {
        FIFO => stream::PIPE,
        SOCKET => stream::SOCKET,
        CHARACTER_DEVICE if is_terminal(file) => stream::TERMINAL,
        CHARACTER_DEVICE if inode.get::<u32>(Field::InodeDevice) == DEV_NULL => stream::NULL,
        _ => stream::OTHER,
    };
    let mut stream = Stream {
        inode: 0,
        kind,
        nonblocking: 0,
    };
    match kind {
        stream::PIPE | stream::SOCKET => stream.inode = inode.get(Field::InodeNumber),
        stream::TERMINAL => {
            stream.nonblocking = (file.get::<u32>(Field::FileFlags) & O_NONBLOCK != 0).into()
        }
        _ => {}
    }
    stream
}

verified_once! {
    /// A [`Stream`], packed to fit a register.
    fn packed_stream(file: u64) -> u64 {
        if file == 0 {
            return 0;
        }
        bytemuck::cast(classify(Probed::at(file)))
    }
}

#[inline(always)]
pub fn of_descriptor(task: Task, descriptor: u32) -> Stream {
    bytemuck::cast(packed_stream(
        task.file(descriptor).map_or(0, Probed::address),
    ))
}

/// Descriptors 0 to 2, which every table has room for.
#[inline(always)]
pub fn standard(task: Task, out: &mut [Stream; 3]) {
    let table = task.0.through(Field::TaskFiles).through(Field::FilesTable);
    let files: [u64; 3] = table.through(Field::TableFiles).load();
    out[0] = bytemuck::cast(packed_stream(files[0]));
    out[1] = bytemuck::cast(packed_stream(files[1]));
    out[2] = bytemuck::cast(packed_stream(files[2]));
}

#[inline(always)]
pub fn is_cgroup_kill(task: Task, descriptor: u32) -> bool {
    let Some(file) = task.file(descriptor) else {
        return false;
    };
    let name: [u32; 3] = file
        .through(Field::FileDentry)
        .through(Field::DentryName)
        .load();
    name[0] == u32::from_ne_bytes(*b"cgro")
        && name[1] == u32::from_ne_bytes(*b"up.k")
        && name[2] == u32::from_ne_bytes(*b"ill\0")
}

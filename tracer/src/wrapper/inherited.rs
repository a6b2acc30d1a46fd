//! The descriptors that `run` was started with. They are the command's alone: a reader must see the
//! end of a pipe, and a lock must be free, as soon as the command closes its copy.

use std::{
    fs::{self, File},
    io,
    os::fd::RawFd,
};

use nix::unistd;

use crate::os::sys;

/// Closes them in this process, except for stderr, which takes the report.
pub fn let_go() -> io::Result<()> {
    let null = File::options().read(true).write(true).open("/dev/null")?;
    unistd::dup2_stdin(&null)?;
    unistd::dup2_stdout(&null)?;
    list()?.into_iter().for_each(sys::close_if_inherited);
    Ok(())
}

fn list() -> io::Result<Vec<RawFd>> {
    let mut descriptors = Vec::new();
    for entry in fs::read_dir("/proc/self/fd")? {
        descriptors.extend(entry?.file_name().to_string_lossy().parse::<RawFd>());
    }
    Ok(descriptors)
}

/// For a forked child that never returns to the code that owns the other descriptors.
pub fn close_all_but(kept: &[RawFd]) -> io::Result<()> {
    for descriptor in list()? {
        if !kept.contains(&descriptor) {
            _ = unistd::close(descriptor);
        }
    }
    Ok(())
}

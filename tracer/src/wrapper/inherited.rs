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
    for entry in fs::read_dir("/proc/self/fd")? {
        if let Ok(descriptor) = entry?.file_name().to_string_lossy().parse::<RawFd>() {
            sys::close_if_inherited(descriptor);
        }
    }
    Ok(())
}

//! The modes of the command's terminal, before and after.

use std::fs::File;

use nix::sys::termios::tcgetattr;

use crate::{
    capture::{clock::Clock, snapshot::Row},
    event::{Modes, ModesChanged, Pid, View},
};

pub struct Terminal {
    file: File,
    before: Modes,
    front: Pid,
}

fn modes(file: &File) -> Option<Modes> {
    let modes = tcgetattr(file).ok()?;
    Some(Modes {
        input: modes.input_flags.bits(),
        output: modes.output_flags.bits(),
        local: modes.local_flags.bits(),
    })
}

impl Terminal {
    /// The caller's controlling terminal. `None` in the background, where the shell sets the modes.
    pub fn open(front: Pid) -> Option<Self> {
        let file = File::open("/dev/tty").ok()?;
        let is_in_front = nix::unistd::tcgetpgrp(&file) == Ok(nix::unistd::getpgrp());
        Some(Self {
            before: modes(&file).filter(|_| is_in_front)?,
            file,
            front,
        })
    }

    /// `None` also if the job has gone to the background meanwhile.
    pub fn change(&self, clock: Clock) -> Option<ModesChanged> {
        let after = modes(&self.file).filter(|after| *after != self.before)?;
        let front = Row::read(self.front, clock)?.view;
        let shell = Row::read(front.ppid, clock).map(|row| row.view);
        let has_taken_it =
            |shell: View| shell.pgid != front.pgid && front.foreground == Some(shell.pgid);
        (!shell.is_some_and(has_taken_it)).then_some(ModesChanged {
            tty: front.tty?,
            before: self.before,
            after,
        })
    }
}

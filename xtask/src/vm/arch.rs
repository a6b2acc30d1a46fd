//! The processors that a guest can have, and QEMU for each.

use std::{env, process::Command};

use anyhow::Result;
use xshell::{Shell, cmd};

use crate::{
    apt::{self, Apt},
    programs,
};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Arch {
    #[value(name = "x86_64")]
    X86_64,
    Aarch64,
}

impl Arch {
    pub fn name(self) -> &'static str {
        match self {
            Self::X86_64 => "x86_64",
            Self::Aarch64 => "aarch64",
        }
    }

    pub fn debian_name(self) -> &'static str {
        match self {
            Self::X86_64 => "amd64",
            Self::Aarch64 => "arm64",
        }
    }

    pub fn console(self) -> &'static str {
        match self {
            Self::X86_64 => "ttyS0",
            Self::Aarch64 => "ttyAMA0",
        }
    }

    /// QEMU's options for a board with that console.
    pub fn board(self) -> &'static [&'static str] {
        match self {
            // The second serial port is for the tests.
            Self::X86_64 => &["-serial", "stdio", "-serial", "null"],
            Self::Aarch64 => &["-serial", "stdio", "-machine", "virt", "-cpu", "cortex-a72"],
        }
    }

    /// The machine's own QEMU, or else Debian's, unpacked: to install it can remove a newer
    /// `qemu-utils`.
    pub fn qemu(self, shell: &Shell) -> Result<Command> {
        let program = format!("qemu-system-{}", self.name());
        if programs::is_installed(&program) {
            return Ok(Command::new(program));
        }
        let package = match self {
            Self::X86_64 => "qemu-system-x86",
            Self::Aarch64 => "qemu-system-arm",
        };
        let fill = |root: &_| Apt::machine(shell)?.extract_with_dependencies(&[package], root);
        let root = apt::cached(shell, &format!("target/vm/{package}"), package, fill)?;
        let libraries = root.join(format!("usr/lib/{}-linux-gnu", env::consts::ARCH));
        let qemu = cmd!(
            shell,
            "{root}/usr/bin/{program} -L {root}/usr/share/qemu -L {root}/usr/share/seabios"
        );
        Ok(qemu
            .env("LD_LIBRARY_PATH", &libraries)
            .env("QEMU_MODULE_DIR", libraries.join("qemu"))
            .into())
    }
}

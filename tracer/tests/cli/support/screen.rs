//! A program on a pty of its own, and what a person would see there.

use std::{
    fs::File,
    io::{Read, Write},
    os::{fd::AsRawFd, unix::process::CommandExt},
    process::Command,
    sync::{Arc, Mutex, MutexGuard},
    thread,
};

use ::samples::kit;
use nix::{
    fcntl::OFlag,
    pty::{Winsize, grantpt, posix_openpt, ptsname_r, unlockpt},
    sys::termios::{Termios, tcgetattr},
};

use super::{Guarded, Pid, command, wait_for};

pub struct Screen {
    pub child: Guarded,
    master: File,
    parser: Arc<Mutex<vt100::Parser>>,
    raw: Arc<Mutex<Vec<u8>>>,
    pub tty: String,
    marks: usize,
}

impl Screen {
    pub fn start(mut program: Command) -> Self {
        let master = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC).unwrap();
        grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
        let tty = ptsname_r(&master).unwrap();
        let slave = || {
            File::from(
                nix::fcntl::open(
                    tty.as_str(),
                    OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC,
                    nix::sys::stat::Mode::empty(),
                )
                .unwrap(),
            )
        };
        program
            .stdin(slave())
            .stdout(slave())
            .stderr(slave())
            .env("TERM", "xterm");
        let log_in = || {
            kit::default(&[
                kit::SIGHUP,
                kit::SIGINT,
                kit::SIGQUIT,
                kit::SIGTSTP,
                kit::SIGTTIN,
                kit::SIGTTOU,
            ]);
            kit::setsid()?;
            // SAFETY: stdin is open, and the request takes a number.
            Ok(kit::Errno::result(unsafe { libc::ioctl(0, libc::TIOCSCTTY, 0) }).map(drop)?)
        };
        // SAFETY: the closure only makes system calls.
        unsafe { program.pre_exec(log_in) };
        let master = File::from(std::os::fd::OwnedFd::from(master));
        set_size(&master, 24, 80);
        let (parser, raw) = (
            Arc::new(Mutex::new(vt100::Parser::new(24, 80, 0))),
            Arc::new(Mutex::new(Vec::new())),
        );
        let (mut output, shown, kept) = (master.try_clone().unwrap(), parser.clone(), raw.clone());
        let child = Guarded::spawn(&mut program);
        thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(length @ 1..) = output.read(&mut buffer) {
                kept.lock().unwrap().extend(&buffer[..length]);
                shown.lock().unwrap().process(&buffer[..length]);
            }
        });
        Self {
            child,
            master,
            parser,
            raw,
            tty,
            marks: 0,
        }
    }

    /// An interactive shell that is ready for a command.
    pub fn shell(words: &[&str], home: &std::path::Path) -> Self {
        let mut program = command(words[0]);
        program
            .args(&words[1..])
            .env("HOME", home)
            .env("PS1", "$ ")
            .env("HISTFILE", "/dev/null")
            .current_dir(home);
        let mut screen = Self::start(program);
        screen.run("true");
        screen
    }

    pub fn bash(home: &std::path::Path) -> Self {
        Self::shell(&["bash", "--norc", "--noprofile", "-i"], home)
    }

    pub fn press(&self, keys: &str) {
        (&self.master).write_all(keys.as_bytes()).unwrap();
    }

    /// Types a line, and waits until the shell has moved past it.
    #[track_caller]
    pub fn run(&mut self, line: &str) {
        self.marks += 1;
        let separator = if line.ends_with('&') { "" } else { ";" };
        self.press(&format!("{line}{separator} echo MA''RK{}.\n", self.marks));
        self.until_printed(&format!("MARK{}.", self.marks));
    }

    pub fn parser(&self) -> MutexGuard<'_, vt100::Parser> {
        self.parser
            .lock()
            .unwrap_or_else(|poisoned| poisoned.into_inner())
    }

    pub fn text(&self) -> String {
        self.parser().screen().contents()
    }

    /// Everything that has been written, escape sequences included.
    pub fn raw(&self) -> String {
        String::from_utf8_lossy(&self.raw.lock().unwrap()).into_owned()
    }

    #[track_caller]
    pub fn until_shown(&self, text: &str) {
        wait_for(text, || self.text().contains(text).then_some(()));
    }

    #[track_caller]
    pub fn until_printed(&self, text: &str) {
        wait_for(text, || self.raw().contains(text).then_some(()));
    }

    /// Waits for a live process with this name below the program.
    #[track_caller]
    pub fn find(&self, name: &str) -> Pid {
        let named = || {
            kit::descendants(self.child.pid())
                .into_iter()
                .find(|stat| stat.comm == name && stat.state != 'Z')
        };
        Pid::from_raw(wait_for(name, named).pid)
    }

    /// Waits until the process's group has the terminal.
    #[track_caller]
    pub fn until_in_front(&self, pid: Pid) {
        wait_for("the foreground", || {
            kit::stat(pid).filter(|stat| stat.pgrp == stat.tpgid && stat.state != 'T')
        });
    }

    pub fn modes(&self) -> Termios {
        tcgetattr(&self.master).unwrap()
    }

    pub fn resize(&self, rows: u16, columns: u16) {
        self.parser().screen_mut().set_size(rows, columns);
        set_size(&self.master, rows, columns);
    }
}

fn set_size(master: &File, rows: u16, columns: u16) {
    let size = Winsize {
        ws_row: rows,
        ws_col: columns,
        ws_xpixel: 0,
        ws_ypixel: 0,
    };
    // SAFETY: the request reads one `winsize` from the pointer.
    let result = unsafe { libc::ioctl(master.as_raw_fd(), libc::TIOCSWINSZ, &raw const size) };
    assert_eq!(result, 0);
}

impl Drop for Screen {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("the screen shows:\n{}", self.text());
        }
    }
}

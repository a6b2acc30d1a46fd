//! Nothing that the terminal does holds up collection, or keeps the tracer alive.

use std::{
    fs::File,
    io::{Read, Write},
    os::fd::OwnedFd,
    process::Command,
    thread,
};

use nix::{
    fcntl::{FcntlArg, OFlag, fcntl},
    pty::{Winsize, openpty},
    sys::termios::{FlowArg, LocalFlags, tcflow, tcgetattr},
};

use crate::support::*;

/// Keypad 5, Alt+[, a Latin-1 letter, and a paste without its end.
const ODD_KEYS: [&[u8]; 4] = [b"\x1b[E", b"\x1b[", b"\xe9", b"\x1b[200~"];

/// A pty whose master is read only on request.
struct Terminal {
    master: File,
    slave: OwnedFd,
}

impl Terminal {
    fn new() -> Self {
        let pty = openpty(
            &Winsize {
                ws_row: 24,
                ws_col: 80,
                ws_xpixel: 0,
                ws_ypixel: 0,
            },
            None,
        )
        .unwrap();
        // The copies are close-on-exec.
        let master = File::from(pty.master.try_clone().unwrap());
        fcntl(&master, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).unwrap();
        Self {
            master,
            slave: pty.slave.try_clone().unwrap(),
        }
    }

    fn start(&self, tracer: &Command) -> Guarded {
        let slave = || self.slave.try_clone().unwrap();
        let mut login = command("setsid");
        login
            .arg("--ctty")
            .arg(tracer.get_program())
            .args(tracer.get_args())
            .env("TERM", "xterm");
        Guarded::spawn(login.stdin(slave()).stdout(slave()).stderr(slave()))
    }

    fn is_raw(&self) -> bool {
        !tcgetattr(&self.slave)
            .unwrap()
            .local_flags
            .contains(LocalFlags::ICANON)
    }

    fn until_shown(&self, text: &str) {
        let mut shown = Vec::new();
        wait_for(text, || {
            _ = (&self.master).read_to_end(&mut shown);
            String::from_utf8_lossy(&shown).contains(text).then_some(())
        });
    }

    fn press(&self, keys: &[u8]) {
        (&self.master).write_all(keys).unwrap();
    }

    /// As Ctrl-S does, or a master that nobody reads once its buffer is full.
    fn stop_output(&self) {
        tcflow(&self.slave, FlowArg::TCOOFF).unwrap();
    }
}

fn replay(terminal: &Terminal) -> Guarded {
    let view = terminal.start(tracer(&["replay", "--ui"]).arg(recording("orphan")));
    terminal.until_shown("help");
    view
}

/// A recorded `watch` of one process.
struct Watched {
    tracer: Guarded,
    subject: Guarded,
    scratch: Scratch,
}

impl Watched {
    fn start(terminal: &Terminal, more: &[&str]) -> Self {
        let scratch = Scratch::new();
        let subject = Guarded::spawn(command("sleep").arg("600"));
        let mut watch = tracer(&[
            "watch",
            "--pid",
            &subject.pid().to_string(),
            "--record",
            &scratch.path("recording"),
        ]);
        let tracer = terminal.start(watch.args(more));
        until_file_has(&scratch.path("recording"), "snapshot-end");
        Self {
            tracer,
            subject,
            scratch,
        }
    }

    #[track_caller]
    fn still_records(&self, signal: Signal) {
        self.subject.signal(signal);
        until_file_has(
            &self.scratch.path("recording"),
            &format!("\"signal\":\"{signal}\""),
        );
    }

    #[track_caller]
    fn ends_its_recording(&mut self) {
        self.tracer.wait();
        until_file_has(&self.scratch.path("recording"), "\"type\":\"end\"");
    }
}

#[test]
fn a_replay_ends_with_its_terminal_after_an_odd_key() {
    for key in ODD_KEYS {
        let terminal = Terminal::new();
        let mut view = replay(&terminal);
        terminal.press(&[b"?", key].concat());
        terminal.until_shown("suspend");
        drop(terminal);
        assert!(view.wait().success(), "after {key:?}");
    }
}

#[test]
fn a_replay_quits_and_restores_the_modes_while_output_is_stopped() {
    let terminal = Terminal::new();
    let mut view = replay(&terminal);
    let flags = OFlag::from_bits_retain(fcntl(&terminal.slave, FcntlArg::F_GETFL).unwrap());
    assert!(
        !flags.contains(OFlag::O_NONBLOCK),
        "the shell's descriptors are left as they were"
    );
    terminal.stop_output();
    terminal.press(b"?\x1b[\x03");
    assert!(view.wait().success());
    assert!(!terminal.is_raw());
}

#[test]
#[ignore = "needs root"]
fn collection_goes_on_after_an_odd_key_and_ends_at_a_hangup() {
    let terminal = Terminal::new();
    let mut watched = Watched::start(&terminal, &[]);
    terminal.until_shown("help");
    for (key, signal) in ODD_KEYS.into_iter().zip([
        Signal::SIGSTOP,
        Signal::SIGTSTP,
        Signal::SIGCONT,
        Signal::SIGTERM,
    ]) {
        terminal.press(key);
        watched.still_records(signal);
    }
    drop(terminal);
    watched.ends_its_recording();
}

#[test]
#[ignore = "needs root"]
fn collection_goes_on_while_output_is_stopped() {
    for mode in [&[][..], &["--plain"], &["--events"]] {
        let terminal = Terminal::new();
        terminal.stop_output();
        let mut watched = Watched::start(&terminal, mode);
        watched.still_records(Signal::SIGSTOP);
        watched.tracer.signal(Signal::SIGTERM);
        watched.ends_its_recording();
        assert!(!terminal.is_raw());
    }
}

#[test]
#[ignore = "needs root"]
fn collection_goes_on_under_a_flood_of_input() {
    let terminal = Terminal::new();
    let mut watched = Watched::start(&terminal, &[]);
    terminal.until_shown("help");
    thread::scope(|scope| {
        let checks = scope.spawn(|| {
            watched.still_records(Signal::SIGSTOP);
            watched.tracer.signal(Signal::SIGTERM);
            watched.ends_its_recording();
        });
        let keys = b"jkp\x1b[A\xe9".repeat(500);
        while !checks.is_finished() {
            _ = (&terminal.master).write(&keys);
            thread::yield_now();
        }
    });
}

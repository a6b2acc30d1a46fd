//! Owns the terminal, and leaves it as it was found: on exit, on a panic and on Ctrl-Z.
//!
//! It touches the terminal only from the foreground, so that `&` and `bg` neither stop the tracer
//! nor disturb the shell. While the view is open nothing here waits for the terminal, since the
//! collector runs on the same thread.

use std::{
    cell::RefCell,
    fs::File,
    future::pending,
    io::{self, Read, Write},
    os::{fd::OwnedFd, unix::fs::OpenOptionsExt},
    rc::Rc,
    sync::{Mutex, Once},
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use nix::{
    sys::{
        signal::Signal,
        termios::{SetArg, Termios, cfmakeraw, tcgetattr, tcsetattr},
    },
    unistd::{getpgrp, tcgetpgrp},
};
use ratatui::{Frame, Terminal, backend::CrosstermBackend, style::Color};
use terminput::Event;
use tokio::{
    io::unix::AsyncFd,
    signal::unix::{self, SignalKind},
    time::sleep,
};

use super::keyboard::Keyboard;
use crate::{
    os::sys,
    text::outlet::{Outlet, PATIENCE},
};

/// The alternate screen, cleared, without a cursor; and the way back.
const ENTER: &[u8] = b"\x1b[?1049h\x1b[2J\x1b[?25l";
const LEAVE: &[u8] = b"\x1b[?1000l\x1b[?1006l\x1b[0m\x1b[?25h\x1b[?1049l";
/// Clicks and the wheel, but no motion.
const MOUSE_ON: &[u8] = b"\x1b[?1000h\x1b[?1006h";
const MOUSE_OFF: &[u8] = b"\x1b[?1000l\x1b[?1006l";
/// `fg` sends no signal to a job that is running, so the foreground has to be asked for.
const FOREGROUND_POLL: Duration = Duration::from_millis(200);
const OUTPUT_POLL: Duration = Duration::from_millis(2);
/// Input is taken in small portions, so that a flood of it leaves the collector its turns.
const PORTION: usize = 256;

/// The terminal and its modes, while the view has changed them. A panic needs them too.
static BORROWED: Mutex<Option<(File, Termios)>> = Mutex::new(None);

fn in_foreground(tty: &File) -> bool {
    tcgetpgrp(tty) == Ok(getpgrp())
}

/// Each open of `/dev/tty` has flags of its own, so O_NONBLOCK does not reach the shell.
fn open_terminal(flags: i32) -> Result<File> {
    File::options()
        .read(true)
        .write(true)
        .custom_flags(flags)
        .open("/dev/tty")
        .context("cannot open the terminal")
}

/// Restores the modes, and writes as much of `farewell` as the terminal takes at once.
fn give_back(farewell: &[u8]) {
    let Ok(mut borrowed) = BORROWED.lock() else {
        return;
    };
    if let Some((tty, modes)) = borrowed.take()
        && in_foreground(&tty)
    {
        _ = tcsetattr(&tty, SetArg::TCSANOW, &modes);
        _ = (&tty).write_all(farewell);
    }
}

/// Completes when the tracer no longer has a terminal.
pub async fn lost() {
    while File::open("/dev/tty").is_ok() {
        sleep(FOREGROUND_POLL).await;
    }
}

/// Frames go through a thread, so that a slow terminal cannot hold up the collector.
#[derive(Clone)]
struct Frames(Rc<RefCell<Outlet>>);

impl Write for Frames {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.borrow_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.borrow_mut().flush()
    }
}

pub enum Input {
    Keys(Vec<Event>),
    Redraw,
    Closed,
}

/// A stop that waits until the terminal has taken in the way back to the shell's screen.
#[derive(Clone, Copy)]
struct Suspension {
    whole_job: bool,
    deadline: Instant,
}

pub struct Screen {
    /// Non-blocking.
    tty: File,
    keys: AsyncFd<OwnedFd>,
    keyboard: Keyboard,
    /// Input has been read since the runtime last had a turn.
    has_read: bool,
    suspension: Option<Suspension>,
    frames: Frames,
    /// `None` while the shell has the terminal.
    terminal: Option<Terminal<CrosstermBackend<Frames>>>,
    resized: unix::Signal,
    stopped: unix::Signal,
    continued: unix::Signal,
    colour: bool,
    /// What the terminal was last told.
    has_mouse: bool,
    pub wants_mouse: bool,
}

/// Whether stdout is the terminal that keys would come from.
pub fn is_available() -> bool {
    tcgetpgrp(io::stdout()).is_ok()
        && File::open("/dev/tty").is_ok()
        && std::env::var_os("TERM").is_some_and(|name| name != "dumb")
}

impl Screen {
    pub fn open() -> Result<Self> {
        static HOOK: Once = Once::new();
        HOOK.call_once(|| {
            let report = std::panic::take_hook();
            std::panic::set_hook(Box::new(move |panic| {
                give_back(LEAVE);
                report(panic);
            }));
        });
        let tty = open_terminal(libc::O_NONBLOCK)?;
        let listen = |signal: Signal| unix::signal(SignalKind::from_raw(signal as i32));
        Ok(Self {
            keys: sys::register(&tty)?,
            keyboard: Keyboard::default(),
            has_read: false,
            suspension: None,
            frames: Frames(Rc::new(RefCell::new(Outlet::new(open_terminal(0)?)))),
            tty,
            terminal: None,
            has_mouse: false,
            wants_mouse: true,
            resized: listen(Signal::SIGWINCH)?,
            stopped: listen(Signal::SIGTSTP)?,
            continued: listen(Signal::SIGCONT)?,
            colour: std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty()),
        })
    }

    fn take(&mut self) -> Result<()> {
        let found = tcgetattr(&self.tty)?;
        let mut raw = found.clone();
        cfmakeraw(&mut raw);
        // After a SIGSTOP the view never gave the first modes back, and those are the ones to keep.
        if let Ok(mut borrowed) = BORROWED.lock() {
            borrowed.get_or_insert((self.tty.try_clone()?, found));
        }
        tcsetattr(&self.tty, SetArg::TCSANOW, &raw)?;
        self.frames.write_all(ENTER)?;
        self.has_mouse = false;
        self.terminal = Some(Terminal::new(CrosstermBackend::new(self.frames.clone()))?);
        Ok(())
    }

    /// Stops drawing, without the farewell that ratatui would write to what may be the shell's
    /// screen.
    fn forget(&mut self) {
        if let Some(mut terminal) = self.terminal.take() {
            *terminal.backend_mut() =
                CrosstermBackend::new(Frames(Rc::new(RefCell::new(Outlet::new(io::sink())))));
        }
    }

    /// Stops drawing, and queues the way back behind the last frame.
    fn leave(&mut self) {
        self.forget();
        let is_borrowed = BORROWED.lock().is_ok_and(|borrowed| borrowed.is_some());
        if is_borrowed && self.suspension.is_none() && in_foreground(&self.tty) {
            _ = self.frames.write_all(LEAVE);
            _ = self.frames.flush();
        }
    }

    /// Ctrl-Z is meant for the whole job, which may include sudo. The stop comes in `input`.
    pub fn suspend(&mut self, whole_job: bool) {
        self.leave();
        self.suspension.get_or_insert(Suspension {
            whole_job,
            deadline: Instant::now() + PATIENCE,
        });
    }

    async fn stop(&mut self, suspension: Suspension) {
        while !self.frames.0.borrow().is_idle() && Instant::now() < suspension.deadline {
            sleep(OUTPUT_POLL).await;
        }
        self.suspension = None;
        give_back(b"");
        sys::stop_as_if_uncaught(suspension.whole_job);
    }

    pub fn is_shown(&self) -> bool {
        self.terminal.is_some()
    }

    /// False while the terminal is still taking in the last frame.
    pub fn is_ready(&self) -> bool {
        self.suspension.is_none() && self.frames.0.borrow().is_idle()
    }

    /// For when it `is_ready`.
    pub fn draw(&mut self, paint: impl FnOnce(&mut Frame<'_>)) -> Result<()> {
        match self.try_draw(paint) {
            // The terminal has just been hung up, which `input` reports.
            Err(_) if tcgetpgrp(&self.tty).is_err() => Ok(()),
            result => result,
        }
    }

    fn try_draw(&mut self, paint: impl FnOnce(&mut Frame<'_>)) -> Result<()> {
        if self.terminal.is_none() && in_foreground(&self.tty) {
            self.take()?;
        }
        if self.terminal.is_some() && self.has_mouse != self.wants_mouse {
            self.has_mouse = self.wants_mouse;
            self.frames
                .write_all(if self.has_mouse { MOUSE_ON } else { MOUSE_OFF })?;
        }
        let colour = self.colour;
        let frame = |frame: &mut Frame<'_>| {
            paint(frame);
            if !colour {
                for cell in &mut frame.buffer_mut().content {
                    cell.fg = Color::Reset;
                }
            }
        };
        self.terminal
            .as_mut()
            .map(|terminal| terminal.draw(frame))
            .transpose()?;
        Ok(())
    }

    pub async fn input(&mut self) -> Result<Input> {
        if let Some(suspension) = self.suspension {
            self.stop(suspension).await;
            return Ok(Input::Redraw);
        }
        // Signals and timers are noticed only when the runtime gets a turn, and a flood would give
        // it none.
        if std::mem::take(&mut self.has_read) {
            tokio::task::yield_now().await;
        }
        let (shown, tty) = (self.terminal.is_some(), &self.tty);
        let regained = async {
            if shown {
                pending::<()>().await;
            }
            while !in_foreground(tty) {
                sleep(FOREGROUND_POLL).await;
            }
            sleep(Duration::from_millis(1)).await;
        };
        tokio::select! {
            biased;
            _ = self.continued.recv() => self.forget(),
            _ = self.stopped.recv() => self.suspend(false),
            _ = self.resized.recv() => {}
            () = regained => {}
            ready = self.keys.readable(), if shown => {
                let mut ready = ready?;
                if ready.ready().is_read_closed() {
                    return Ok(Input::Closed);
                }
                if !in_foreground(&self.tty) {
                    // The keys are another job's, and a read would stop the tracer.
                    self.forget();
                    return Ok(Input::Redraw);
                }
                self.has_read = true;
                let mut bytes = [0; PORTION];
                match (&self.tty).read(&mut bytes) {
                    Ok(length @ 1..) => return Ok(Input::Keys(self.keyboard.decode(&bytes[..length], Instant::now()))),
                    Err(error) if error.kind() != io::ErrorKind::WouldBlock => return Ok(Input::Closed),
                    _ => ready.clear_ready(),
                }
                return Ok(Input::Keys(Vec::new()));
            }
        }
        Ok(Input::Redraw)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        self.leave();
        self.frames.0.borrow_mut().drain();
        give_back(b"");
    }
}

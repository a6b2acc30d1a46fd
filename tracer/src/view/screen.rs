//! Owns the terminal, and leaves it as it was found: on exit, on a panic and on Ctrl-Z.
//!
//! It touches the terminal only from the foreground, so that `&` and `bg` neither stop the tracer
//! nor disturb the shell.

use std::{
    cell::RefCell,
    fs::File,
    future::pending,
    io::{self, Write},
    os::fd::OwnedFd,
    rc::Rc,
    sync::{Mutex, Once},
    time::Duration,
};

use anyhow::{Context, Result};
use nix::{
    sys::{
        signal::Signal,
        termios::{SetArg, Termios, cfmakeraw, tcgetattr, tcsetattr},
    },
    unistd::{getpgrp, tcgetpgrp},
};
use ratatui::{
    Frame, Terminal,
    backend::CrosstermBackend,
    crossterm::event::{self, Event, KeyEvent},
    style::Color,
};
use tokio::{
    io::unix::AsyncFd,
    signal::unix::{self, SignalKind},
    time::sleep,
};

use crate::{capture::sys, output::outlet::Outlet};

/// The alternate screen, cleared, without a cursor; and the way back.
const ENTER: &[u8] = b"\x1b[?1049h\x1b[2J\x1b[?25l";
const LEAVE: &[u8] = b"\x1b[0m\x1b[?25h\x1b[?1049l";
/// `fg` sends no signal to a job that is running, so the foreground has to be asked for.
const FOREGROUND_POLL: Duration = Duration::from_millis(200);

/// The terminal and its modes, while the view has changed them. A panic needs them too.
static BORROWED: Mutex<Option<(File, Termios)>> = Mutex::new(None);

fn in_foreground(tty: &File) -> bool {
    tcgetpgrp(tty) == Ok(getpgrp())
}

fn give_back() {
    if let Some((tty, modes)) =
        BORROWED.lock().ok().and_then(|mut borrowed| borrowed.take()).filter(|(tty, _)| in_foreground(tty))
    {
        _ = tcsetattr(&tty, SetArg::TCSANOW, &modes);
        _ = (&tty).write_all(LEAVE);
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
    Keys(Vec<KeyEvent>),
    Redraw,
    Closed,
}

pub struct Screen {
    tty: File,
    keys: AsyncFd<OwnedFd>,
    frames: Frames,
    /// `None` while the shell has the terminal.
    terminal: Option<Terminal<CrosstermBackend<Frames>>>,
    resized: unix::Signal,
    stopped: unix::Signal,
    continued: unix::Signal,
    colour: bool,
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
                give_back();
                report(panic);
            }));
        });
        let tty = File::options().read(true).write(true).open("/dev/tty").context("cannot open the terminal")?;
        let listen = |signal: Signal| unix::signal(SignalKind::from_raw(signal as i32));
        Ok(Self {
            keys: sys::register(&tty)?,
            frames: Frames(Rc::new(RefCell::new(Outlet::new(tty.try_clone()?)))),
            tty,
            terminal: None,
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
        self.terminal = Some(Terminal::new(CrosstermBackend::new(self.frames.clone()))?);
        Ok(())
    }

    /// Stops drawing, without the farewell that ratatui would write to what may be the shell's screen.
    fn forget(&mut self) {
        if let Some(mut terminal) = self.terminal.take() {
            *terminal.backend_mut() = CrosstermBackend::new(Frames(Rc::new(RefCell::new(Outlet::new(io::sink())))));
        }
    }

    fn release(&mut self) {
        self.forget();
        self.frames.0.borrow_mut().drain();
        give_back();
    }

    /// Ctrl-Z is meant for the whole job, which may include sudo.
    pub fn suspend(&mut self, whole_job: bool) {
        self.release();
        sys::stop_as_if_uncaught(whole_job);
    }

    /// False if the terminal is still taking in the last frame.
    pub fn draw(&mut self, paint: impl FnOnce(&mut Frame<'_>)) -> Result<bool> {
        if !self.frames.0.borrow().is_idle() {
            return Ok(false);
        }
        if self.terminal.is_none() && in_foreground(&self.tty) {
            self.take()?;
        }
        let colour = self.colour;
        let frame = |frame: &mut Frame<'_>| {
            paint(frame);
            frame.buffer_mut().content.iter_mut().filter(|_| !colour).for_each(|cell| cell.fg = Color::Reset);
        };
        self.terminal.as_mut().map(|terminal| terminal.draw(frame)).transpose()?;
        Ok(true)
    }

    pub async fn input(&mut self) -> Result<Input> {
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
                ready.clear_ready();
                let mut keys = Vec::new();
                while in_foreground(&self.tty) && event::poll(Duration::ZERO)? {
                    if let Event::Key(key) = event::read()? {
                        keys.push(key);
                    }
                }
                return Ok(Input::Keys(keys));
            }
        }
        Ok(Input::Redraw)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        self.release();
    }
}

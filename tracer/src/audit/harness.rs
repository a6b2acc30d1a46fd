//! One shell on one pty, and the means to type at it and wait for what should follow.

use std::{
    ffi::OsString,
    fs::File,
    io::{BufRead, BufReader, Read, Write},
    os::fd::OwnedFd,
    process::{Child, Command, Stdio},
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};
use nix::{
    fcntl::{FcntlArg, FdFlag, OFlag, fcntl},
    pty::{Winsize, openpty},
    sys::termios::{LocalFlags, tcgetattr},
};

use super::{
    Setup, Subject,
    programs::{self, LOGIN, QUICK, Start},
    referee::{Order, Referee},
};
use crate::{
    capture::Source,
    event::{Body, Event, Exec, Pgid, Pid, Who},
    model::{Model, Process, State},
    os::sys,
    users,
};

/// With no event for this long, and the shell asleep, it is waiting for input.
const QUIET: Duration = Duration::from_millis(20);
const RETYPE: Duration = Duration::from_millis(700);
const MOST_EVIDENCE: usize = 10;

pub enum Halt {
    /// The shell did wrong.
    Fault(String),
    /// The audit itself cannot go on.
    Error(anyhow::Error),
}

impl<E: Into<anyhow::Error>> From<E> for Halt {
    fn from(error: E) -> Self {
        Self::Error(error.into())
    }
}

pub fn require(holds: bool, fault: impl FnOnce() -> String) -> Result<(), Halt> {
    if holds {
        Ok(())
    } else {
        Err(Halt::Fault(fault()))
    }
}

pub struct Harness<'a> {
    setup: &'a mut Setup,
    pub subject: &'a Subject,
    start: Start,
    login: Child,
    master: File,
    _slave: OwnedFd,
    pub shell: Pid,
    referee: Option<Referee>,
    /// Since the last thing was typed.
    pub events: Vec<Event>,
    earlier: Vec<Event>,
    last_event: Instant,
}

/// A shell that is told to be interactive makes groups even for a script.
fn for_script(command: &[OsString]) -> Vec<OsString> {
    let plain = |word: &OsString| match word.to_str() {
        Some("-i" | "-m" | "-im" | "-mi" | "--interactive") => None,
        Some(flags) if flags.starts_with('-') && flags.len() <= 4 && !flags.starts_with("--") => {
            Some(flags.replace(['i', 'm'], "").into())
        }
        _ => Some(word.clone()),
    };
    command.iter().filter_map(plain).collect()
}

impl<'a> Harness<'a> {
    pub fn start(setup: &'a mut Setup, subject: &'a Subject, start: Start) -> Result<Self> {
        let pty = users::as_caller(|| {
            openpty(
                Some(&Winsize {
                    ws_row: 24,
                    ws_col: 200,
                    ws_xpixel: 0,
                    ws_ypixel: 0,
                }),
                None,
            )
        })
        .context("cannot open a pty")?;
        [&pty.master, &pty.slave]
            .into_iter()
            .try_for_each(|end| fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC)).map(drop))?;
        fcntl(&pty.master, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        let script = format!(
            "{0}\n{0} {1} {0}\n{2}\n",
            setup.program(QUICK),
            subject.pipe,
            setup.program(programs::HOLD)
        );
        users::as_caller(|| std::fs::write(setup.home.path().join(programs::SCRIPT), script))?;
        let mut login = Command::new(setup.program(LOGIN))
            .arg(format!("{start:?}"))
            .arg(nix::unistd::ttyname(&pty.slave)?)
            .args(if start == Start::Script {
                for_script(&subject.command)
            } else {
                subject.command.clone()
            })
            .env("HOME", setup.home.path())
            .env("TERM", "dumb")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .context("cannot start the audit's login")?;
        setup.capture.follow(Pid(login.id()));
        login
            .stdin
            .as_ref()
            .context("the login has no stdin")?
            .write_all(b"!")?;
        let mut shell = String::new();
        BufReader::new(login.stdout.take().context("the login has no stdout")?)
            .read_line(&mut shell)?;
        let shell = shell.trim().parse().context("the audit's login failed")?;
        let (master, events) = (pty.master.into(), Vec::new());
        Ok(Self {
            setup,
            subject,
            start,
            login,
            master,
            _slave: pty.slave,
            shell,
            referee: None,
            events,
            earlier: Vec::new(),
            last_event: Instant::now(),
        })
    }

    /// The inner error is what the shell did wrong.
    pub fn exercise<T>(
        &mut self,
        exercise: fn(&mut Self) -> Result<T, Halt>,
    ) -> Result<Result<T, String>> {
        let started = self.until("start", |harness| {
            let shell = harness.model().latest(harness.shell)?;
            (shell.execed.is_some() || !shell.is_alive()).then_some(shell.execed.is_some())
        });
        if let Ok(false) = started {
            drop(self.login.stdin.take());
            let mut complaint = String::new();
            self.login
                .stderr
                .take()
                .map(|mut stderr| stderr.read_to_string(&mut complaint));
            bail!("{}", complaint.trim().trim_start_matches("tracer: "));
        }
        let ready = started.and_then(|_| {
            if self.start == Start::Foreground {
                self.obeys()
            } else {
                Ok(())
            }
        });
        match ready.and_then(|()| exercise(self)) {
            Ok(value) => Ok(Ok(value)),
            Err(Halt::Fault(fault)) => Ok(Err(fault)),
            Err(Halt::Error(error)) => Err(error),
        }
    }

    pub fn model(&self) -> &Model {
        &self.setup.model
    }

    pub fn program(&self, name: &str) -> String {
        self.setup.program(name)
    }

    fn pump(&mut self) -> Result<()> {
        self.referee.iter_mut().for_each(Referee::attend);
        // The output is thrown away, but must be read or the shell would block.
        while matches!(self.master.read(&mut [0; 4096]), Ok(4096)) {}
        self.setup.capture.drain(&mut |_| true)?;
        for event in self.setup.capture.queue().take() {
            if let Body::Lost(lost) = &event.body {
                bail!(
                    "{} events were lost, so the shell cannot be judged; try again on a quieter \
                     machine",
                    lost.count
                );
            }
            self.setup.model.apply(&event);
            self.events.push(event);
            self.last_event = Instant::now();
        }
        Ok(())
    }

    fn within<T>(
        &mut self,
        limit: Duration,
        condition: impl Fn(&Self) -> Option<T>,
    ) -> Result<Option<T>> {
        let start = Instant::now();
        loop {
            self.pump()?;
            match condition(self) {
                None if start.elapsed() < limit => sleep(Duration::from_micros(500)),
                outcome => return Ok(outcome),
            }
        }
    }

    /// `what` completes "the shell did not".
    pub fn until<T>(
        &mut self,
        what: &str,
        condition: impl Fn(&Self) -> Option<T>,
    ) -> Result<T, Halt> {
        self.within(self.subject.patience, condition)?
            .ok_or_else(|| self.failure(what))
    }

    fn failure(&self, what: &str) -> Halt {
        let shell = self.model().latest(self.shell);
        Halt::Fault(
            match shell.map(|shell| (shell.state, crate::words::ending(shell))) {
                Some((State::Zombie, ending)) => format!("The shell did not {what}: it {ending}."),
                Some((State::Stopped, _)) => format!("The shell did not {what}: it was stopped."),
                _ => format!(
                    "The shell did not {what} within {:?}.",
                    self.subject.patience
                ),
            },
        )
    }

    /// Waits until the shell has done all that it is going to.
    pub fn settle(&mut self) -> Result<()> {
        let at_rest = |harness: &Self| {
            let state = procfs::process::Process::new(harness.shell.0 as i32)
                .and_then(|shell| shell.stat())
                .map(|stat| stat.state);
            (harness.last_event.elapsed() > QUIET && !matches!(state, Ok('R' | 'D' | 't')))
                .then_some(())
        };
        self.last_event = Instant::now();
        self.within(self.subject.patience, at_rest).map(drop)
    }

    pub fn press(&mut self, keys: &str) -> Result<()> {
        self.settle()?;
        self.earlier = std::mem::take(&mut self.events);
        Ok(self.master.write_all(keys.as_bytes())?)
    }

    pub fn execs<'b>(&'b self, name: &'b str) -> impl Iterator<Item = &'b Exec> {
        self.events
            .iter()
            .filter_map(move |event| match &event.body {
                Body::Exec(exec) if exec.process.comm.bytes() == name.as_bytes() => Some(exec),
                _ => None,
            })
    }

    /// Waits for a sign of life that needs no prompt. A shell may throw away what is typed early.
    pub fn obeys(&mut self) -> Result<(), Halt> {
        let start = Instant::now();
        while start.elapsed() < self.subject.patience
            && self
                .model()
                .process(self.shell)
                .is_some_and(Process::is_alive)
        {
            self.press(&format!("{}\n", self.program(QUICK)))?;
            if self
                .within(RETYPE, |harness| harness.execs(QUICK).next().map(drop))?
                .is_some()
            {
                return Ok(self.settle()?);
            }
        }
        Err(self.failure("run a command"))
    }

    /// Types a pipeline of one program, and returns each stage as it began its program.
    pub fn pipeline(
        &mut self,
        name: &str,
        stages: usize,
        background: bool,
    ) -> Result<Vec<Exec>, Halt> {
        let line = vec![self.program(name); stages].join(&format!(" {} ", self.subject.pipe));
        self.press(&if background {
            format!("{line} {}\n", self.subject.background)
        } else {
            format!("{line}\n")
        })?;
        let what = if stages == 1 {
            "start a command"
        } else {
            "start every stage of a pipeline"
        };
        self.until(what, |harness| {
            Some(harness.execs(name).cloned().collect::<Vec<_>>())
                .filter(|execs| execs.len() >= stages)
        })
    }

    pub fn job(&mut self, name: &str, background: bool) -> Result<Exec, Halt> {
        Ok(self.pipeline(name, 1, background)?.swap_remove(0))
    }

    pub fn state(&self, who: Who) -> State {
        self.model()
            .find(who)
            .map_or(State::Zombie, |process| process.state)
    }

    /// Presses a key, and waits for the job to be in a state.
    pub fn strike(&mut self, key: &str, job: Who, state: State) -> Result<(), Halt> {
        self.press(key)?;
        let what = if state == State::Stopped {
            "let Ctrl-Z stop its foreground job"
        } else {
            "let Ctrl-C end its foreground job"
        };
        self.until(what, |harness| (harness.state(job) == state).then_some(()))
    }

    pub fn shell_group(&self) -> Pgid {
        self.model()
            .latest(self.shell)
            .map_or(Pgid(0), |shell| shell.pgid)
    }

    pub fn foreground(&self) -> Option<Pgid> {
        self.model()
            .session(Pid(self.login.id()).as_session())?
            .foreground
    }

    /// Whether echo and line mode are on.
    pub fn modes(&self) -> Result<LocalFlags> {
        Ok(tcgetattr(&self.master)?.local_flags & (LocalFlags::ECHO | LocalFlags::ICANON))
    }

    pub fn put_in_foreground(&mut self) -> Result<()> {
        Ok(self
            .login
            .stdin
            .as_ref()
            .context("the login has no stdin")?
            .write_all(b"!")?)
    }

    /// Takes each order of events in turn, the scheduler's own among them.
    pub fn race(&mut self, round: usize) {
        self.referee = self
            .referee
            .take()
            .or_else(|| Referee::attach(sys::nix_pid(self.shell)));
        let order = [Some(Order::ChildFirst), Some(Order::FirstChildLast), None][round % 3];
        self.referee
            .iter_mut()
            .for_each(|referee| referee.favour(order));
    }

    pub fn evidence(&self) -> Vec<Event> {
        let telling = |event: &&Event| match &event.body {
            Body::Snapshot(_) | Body::SnapshotEnd(_) | Body::Rename(_) | Body::Fork(_) => false,
            body => body
                .process()
                .is_none_or(|view| view.pid != Pid(self.login.id())),
        };
        let events: Vec<_> = if self.events.is_empty() {
            &self.earlier
        } else {
            &self.events
        }
        .iter()
        .filter(telling)
        .cloned()
        .collect();
        events[events.len().saturating_sub(MOST_EVIDENCE)..].to_vec()
    }

    pub fn clear_up(mut self) -> Result<()> {
        drop(self.login.stdin.take());
        self.referee
            .iter_mut()
            .for_each(|referee| referee.favour(None));
        while self.login.try_wait()?.is_none() {
            self.pump()?;
            sleep(Duration::from_millis(1));
        }
        self.pump()
    }
}

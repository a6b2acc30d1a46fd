//! The process that the shell sees in the command's place.

use std::{
    collections::HashMap,
    io::{PipeWriter, Write},
    os::{fd::AsFd, unix::process::ExitStatusExt},
    process::ExitStatus,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use nix::sys::signal::{self as named, SigSet, killpg, raise};

use super::{
    TIMED_OUT, TRACER_FAILED,
    job::Job,
    keeper::Statuses,
    link::Roles,
    remote::Collector,
    sentries::{Reached, Sentries},
    signals::{Inbox, Received, await_input, has_input},
    target::{Aim, Target},
};
use crate::{
    capture::inspect,
    event::{Pid, Signal},
    os::sys,
    text,
};

/// `fg` sends no signal to a job that is running, so the foreground has to be asked for.
const FOREGROUND_POLL: Duration = Duration::from_millis(100);
/// `timeout` signals its child and then its group, and a hangup comes from both the shell and the
/// kernel. A signal that is repeated this soon is one request.
const REPEAT: Duration = Duration::from_millis(500);

/// Takes a signal's default action, although all are blocked.
fn take_default_action(signal: named::Signal) -> nix::Result<()> {
    let only = SigSet::from(signal);
    let was_ignored = signal != named::SIGSTOP && sys::set_ignored(signal, false);
    raise(signal)?;
    only.thread_unblock()?;
    only.thread_block()?;
    if was_ignored {
        sys::set_ignored(signal, true);
    }
    Ok(())
}

/// The kernel discards a pending stop signal at a SIGCONT, and the other way round. It may have
/// done so in the witness, so the front does the same.
fn is_superseded(signal: Signal) -> bool {
    if signal == Signal::SIGCONT {
        return [named::SIGTSTP, named::SIGTTIN, named::SIGTTOU]
            .into_iter()
            .any(sys::is_pending);
    }
    signal.stops() && sys::is_pending(named::SIGCONT)
}

fn as_shell_status(signal: Signal) -> u8 {
    128 + signal.0 as u8
}

struct Arrival {
    received: Received,
    aim: Aim,
}

pub struct Front {
    job: Job,
    target: Target,
    collector: Collector,
    /// Set if the command is the keeper's child, and not the front's.
    keeper: Option<Statuses>,
    inbox: Inbox,
    /// `None` if they died and could not be started again.
    sentries: Option<Sentries>,
    /// The signals that were blocked when `run` was started.
    mask: SigSet,
    /// When each signal last came while the command lived.
    last_seen: HashMap<Signal, Instant>,
    /// The signal that last stopped the command, until someone continues the front.
    mirrored: Option<named::Signal>,
    /// The shell has not taken the terminal from the job since it last gave it.
    has_foreground: bool,
    has_had_ctrl_c: bool,
    /// Signals to the front alone that came too late for the command.
    too_late: Vec<Arrival>,
}

impl Front {
    /// The caller must have every signal blocked.
    pub fn new(
        job: Job,
        roles: Roles,
        collector: Collector,
        keeper: Option<Statuses>,
        mask: SigSet,
    ) -> Result<Self> {
        let prepare = || -> std::io::Result<_> {
            Ok((Target::new(roles)?, Inbox::open()?, Sentries::start(roles)?))
        };
        let (target, inbox, sentries) = prepare()
            .inspect_err(|_| collector.cancel())
            .context("cannot prepare to pass signals on")?;
        Ok(Self {
            has_foreground: job.is_in_foreground(),
            job,
            target,
            collector,
            keeper,
            inbox,
            sentries: Some(sentries),
            mask,
            last_seen: HashMap::new(),
            mirrored: None,
            has_had_ctrl_c: false,
            too_late: Vec::new(),
        })
    }

    fn aim_of(&mut self, received: Received) -> Aim {
        let Some(sentries) = &mut self.sentries else {
            // A terminal signals whole groups. Any other signal had better come twice than never.
            let is_from_terminal = received.sender.is_none()
                && (received.signal.stops()
                    || [Signal::SIGINT, Signal::SIGQUIT, Signal::SIGWINCH]
                        .contains(&received.signal));
            return if is_from_terminal {
                Aim::Group
            } else {
                Aim::Front
            };
        };
        match sentries.reached(received.signal) {
            Reached::Witness => Aim::Group,
            Reached::Both if self.collector.saw_sent_to_everyone(received.signal) => Aim::Everyone,
            Reached::Both | Reached::Neither => Aim::Front,
        }
    }

    /// Takes the signals that have come, and finds out at whom each was aimed.
    fn take_arrivals(&mut self) -> Vec<Arrival> {
        let signals = self.inbox.take();
        let has_lost_sentry = self
            .sentries
            .as_mut()
            .is_some_and(|sentries| sentries.roll_call().is_err());
        let guard = self.sentries.as_ref().map(|sentries| sentries.guard_pid);
        let mut arrivals = Vec::new();
        for received in signals {
            let aim = self.aim_of(received);
            let is_own = received.sender.is_some()
                && [guard, Some(self.target.roles.front)].contains(&received.sender);
            // A SIGCONT to the group may have merged with one from the guard.
            if (!is_own || aim == Aim::Group) && !is_superseded(received.signal) {
                arrivals.push(Arrival { received, aim });
            }
        }
        if has_lost_sentry {
            self.sentries = None;
            self.sentries = Sentries::start(self.target.roles).ok();
        }
        arrivals
    }

    fn pass_signals_on(&mut self) {
        for Arrival { received, aim } in self.take_arrivals() {
            if aim == Aim::Front && has_input(&self.target) {
                self.too_late.push(Arrival { received, aim });
                continue;
            }
            let Received { signal, sender } = received;
            self.last_seen.insert(signal, Instant::now());
            match (signal, sender) {
                (Signal::SIGINT, None) => self.has_had_ctrl_c = true,
                // Another member of the front's group has touched the terminal, not the command.
                (Signal::SIGTTIN | Signal::SIGTTOU, None) => continue,
                // After `fg`, the command must have the terminal before it goes on.
                (Signal::SIGCONT, _) => {
                    self.has_foreground = self.job.hand_over() || self.job.is_in_foreground();
                    self.mirrored = None;
                }
                _ => {}
            }
            self.target.pass_on(signal, aim);
        }
    }

    fn mirror(&mut self, signal: named::Signal) -> Result<()> {
        let group = sys::nix_pid(self.job.command);
        // It has touched the terminal just after `fg`.
        if matches!(signal, named::SIGTTIN | named::SIGTTOU) && self.job.hand_over() {
            self.has_foreground = true;
            _ = killpg(group, named::SIGCONT);
            return Ok(());
        }
        if let Some(sentries) = &mut self.sentries {
            sentries.announce_mirroring();
        }
        // To stop now would discard a SIGCONT that has yet to be passed on.
        if !sys::is_pending(named::SIGCONT) {
            take_default_action(signal)?;
        }
        if sys::is_pending(named::SIGCONT) {
            self.mirrored = Some(signal);
        } else if signal == named::SIGTSTP && self.job.leads {
            // The kernel spares an orphaned group, and would have spared the command there.
            _ = killpg(group, named::SIGCONT);
        }
        Ok(())
    }

    /// A stop or the end of the command, each once.
    fn news_of_command(&mut self) -> Result<Option<ExitStatus>> {
        let Some(keeper) = &mut self.keeper else {
            return Ok(sys::try_wait(
                self.job.command,
                libc::WUNTRACED | libc::WNOHANG,
            )?);
        };
        // The keeper blocks every other signal. With probes it would have reached the front, and
        // ended the command too.
        let latest = keeper.latest().unwrap_or_else(|_| {
            self.target.pass_on(Signal::SIGKILL, Aim::Front);
            Some(ExitStatus::from_raw(libc::SIGKILL))
        });
        self.keeper
            .take_if(|_| latest.is_some_and(|status| status.stopped_signal().is_none()));
        // The command may have been continued since the keeper wrote.
        Ok(latest.filter(|status| status.stopped_signal().is_none() || self.target.is_stopped()))
    }

    /// As pid 1 of a container, the front adopts every orphan there.
    fn reap_strays(&self) {
        let front = self.target.roles.front;
        if front != Pid(1) {
            return;
        }
        let own = [
            Some(self.job.command),
            self.collector.child,
            self.sentries.as_ref().map(|sentries| sentries.guard_pid),
        ];
        for child in inspect::children_of_thread(front, front) {
            if !own.contains(&Some(child)) {
                _ = sys::try_wait(child, libc::WNOHANG);
            }
        }
    }

    /// Sleeps until there is a signal or a report.
    fn sleep(&mut self, limit: Option<Duration>) -> Result<()> {
        self.reap_strays();
        if !self.sentries.as_ref().is_some_and(Sentries::have_reports) {
            let mut descriptors = vec![self.inbox.as_fd()];
            descriptors.extend(self.collector.descriptor());
            descriptors.extend(self.keeper.as_ref().map(AsFd::as_fd));
            descriptors.extend(self.sentries.iter().flat_map(Sentries::descriptors));
            await_input(&descriptors, limit)?;
        }
        self.collector.listen();
        Ok(())
    }

    /// Lets the command start once the collector is ready, and stops when the command does, until
    /// that has ended. Closing `go` makes the command give up.
    fn await_command(&mut self, go: &mut Option<PipeWriter>) -> Result<ExitStatus> {
        loop {
            self.pass_signals_on();
            if let Some(status) = self.news_of_command()? {
                match status.stopped_signal() {
                    Some(signal) => self.mirror(signal.try_into()?)?,
                    None => return Ok(status),
                }
                continue;
            }
            // A time-out may have been unable to end the command.
            if self.collector.verdict == Some(TIMED_OUT) {
                return Ok(ExitStatus::default());
            }
            // The guard has woken the front just as the command stopped again.
            if let Some(signal) = self.mirrored.take()
                && self.target.is_stopped()
            {
                self.mirror(signal)?;
                continue;
            }
            if (self.collector.is_ready || self.collector.verdict.is_some())
                && let Some(mut go) = go.take()
                && self.collector.is_ready
            {
                // The shell may have given the terminal to the front a second time.
                self.has_foreground = self.job.hand_over() || self.job.is_in_foreground();
                // A command that has been killed meanwhile shows that in its status.
                _ = go.write_all(b"!");
            }
            self.has_foreground = self.has_foreground || self.job.hand_over();
            let must_look = !self.has_foreground && self.job.has_terminal();
            self.sleep(must_look.then_some(FOREGROUND_POLL))?;
        }
    }

    /// False for a signal that `run` was started with blocked or ignored, as under nohup.
    fn heeds(&self, signal: Signal) -> bool {
        named::Signal::try_from(signal.0 as i32).map_or(true, |signal| {
            !self.mask.contains(signal) && !sys::was_ignored(signal)
        })
    }

    /// With the command gone, a signal acts on `run` itself. Returns one that ends the wait.
    fn await_verdict(&mut self) -> Result<Option<Received>> {
        self.collector.resume();
        loop {
            let too_late = std::mem::take(&mut self.too_late);
            for Arrival { received, aim } in too_late.into_iter().chain(self.take_arrivals()) {
                let signal = received.signal;
                if aim == Aim::Group {
                    self.target.signal_leftovers(signal);
                }
                let last_seen = self.last_seen.get(&signal);
                if !self.heeds(signal) || last_seen.is_some_and(|seen| seen.elapsed() < REPEAT) {
                    continue;
                }
                if signal.stops() {
                    take_default_action((signal.0 as i32).try_into()?)?;
                } else if signal.is_fatal() {
                    return Ok(Some(received));
                }
            }
            if self.collector.verdict.is_some() {
                return Ok(None);
            }
            self.sleep(None)?;
        }
    }

    /// Stands in for the command to its end. Returns the status to exit with.
    pub fn stand_in(mut self, mut go: Option<PipeWriter>) -> Result<u8> {
        let status = self.await_command(&mut go)?;
        self.has_foreground = self.job.is_in_foreground();
        self.job.take_back();
        // The signal that ended the command may have reached the front only just now.
        self.pass_signals_on();
        let mut interruption = None;
        if go.is_some() {
            self.collector.cancel();
        } else {
            interruption = self.await_verdict()?;
            self.collector.tell_of_death();
        }
        self.sentries = None;
        if let Some(Received { signal, .. }) = interruption
            && self.collector.verdict.is_none()
        {
            text::tell(&format!(
                "{signal} came after the command had ended. The collector finishes the report by \
                 itself."
            ));
        }
        // A shell abandons its script or loop only if Ctrl-C really killed the job.
        let is_by_key =
            |received: Received| received.signal == Signal::SIGINT && received.sender.is_none();
        if interruption.is_some_and(is_by_key)
            || status.signal() == Some(libc::SIGINT) && (self.has_foreground || self.has_had_ctrl_c)
        {
            take_default_action(named::SIGINT)?;
        }
        Ok(match (status.code(), interruption) {
            _ if self.collector.verdict == Some(TIMED_OUT) => TIMED_OUT,
            (Some(0), Some(received)) => as_shell_status(received.signal),
            (Some(0), None) => self.collector.verdict.unwrap_or(TRACER_FAILED),
            (Some(code), _) => code as u8,
            (None, _) => as_shell_status(Signal(status.signal().unwrap_or(0) as u32)),
        })
    }
}

//! The closing account of `run`: what the command has left changed, and what may be why it failed.
//!
//! It needs no rule, and never fails a gate. It leaves out what a finding has already told.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use crate::{
    event::{
        Body, EndReason, Event, Ioctl, Key, Modes, Observable, Pgid, Request, Signal, SignalSet,
        Stamp, View, Who, inspection::Purpose,
    },
    explain::{self, Conclusion, deaths::Death},
    model::{Change, Model, Process},
};

/// The latest of these are kept.
const MOST_SUSPECTS: usize = 64;
const MOST_TOLD: usize = 4096;

/// One thing that there is to tell.
pub enum Item<'a> {
    /// Why the command died of a signal, or exited with 128+N. `None` if the trace shows no cause.
    CommandDied(&'a Process, Option<Conclusion<Death>>),
    /// Deaths further down that may be why the command failed, the most telling first.
    Deaths(Vec<&'a Suspect>),
    /// These switches of the terminal were on, and this process has turned them off.
    ModesLost(Vec<&'static str>, Who),
    /// This process has given the terminal to a group that did not have it before.
    ForegroundChanged(Who, Pgid),
    /// What lives on, and no finding has named.
    Survivors(Vec<Who>),
    /// Survivors that a finding named before their ports and locks were read.
    Possessions(Vec<Who>),
    /// `--kill-leftovers` has ended all of them.
    LeftoversEnded,
    /// `run` has tried to end these, and they are still there.
    NotEnded(Vec<Who>),
}

/// A part of the account that a finding can cover.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Theme {
    Modes,
    Foreground,
    Daemons,
    End,
}

pub struct Suspect {
    pub process: Process,
    /// `None` for an orphan that failed for no known cause.
    pub death: Option<Conclusion<Death>>,
    /// Its nearest live ancestor. Every ancestor below that has failed.
    reached: Who,
}

#[derive(Default)]
struct Terminal {
    /// The command as it was at its first exec.
    start: Option<View>,
    found: Option<Modes>,
    left: Option<(Modes, Who)>,
    handover: Option<(Who, Pgid)>,
    is_closed: bool,
}

#[derive(Default)]
pub struct Account {
    suspects: VecDeque<Suspect>,
    terminal: Terminal,
    /// The subjects of findings.
    told: FxHashSet<Key>,
    themes: FxHashSet<Theme>,
    /// The survivors that a finding named together with their ports.
    detached: Vec<Who>,
    /// The command, as it ended. The model may have forgotten it by the end of the trace.
    command: Option<Process>,
}

impl Terminal {
    fn ioctl(&mut self, model: &Model, call: &Ioctl) {
        let is_own = self
            .start
            .is_some_and(|start| start.sid == call.process.sid);
        if !is_own || !call.controlling || call.error.is_some() {
            return;
        }
        let by = call.process.who();
        if call.request == Request::TIOCSPGRP {
            let foreground = model
                .session(call.process.sid)
                .and_then(|session| session.foreground);
            self.handover = foreground.map(|to| (by, to));
        }
        let Some((before, after)) = call.before.zip(call.after) else {
            return;
        };
        let found = *self.found.get_or_insert(before);
        // A later program may change other modes, and put back the ones that it met.
        let culprit = match self.left {
            Some((left, culprit)) if !found.lost_in(left).is_empty() => culprit,
            _ => by,
        };
        self.left = Some((after, culprit));
    }

    fn lost_modes(&self, command: &Process) -> Option<Item<'_>> {
        let (left, by) = self.left?;
        let lost = self.found?.lost_in(left);
        (!lost.is_empty() && command.tool() != b"stty").then_some(Item::ModesLost(lost, by))
    }

    fn changed_foreground(&self) -> Option<Item<'_>> {
        let (by, to) = self.handover?;
        (self.start?.foreground? != to).then_some(Item::ForegroundChanged(by, to))
    }
}

impl Suspect {
    /// A parent that ends its child with SIGTERM is mostly tidying up.
    fn is_orderly(&self, model: &Model) -> bool {
        explain::exit_cause(model, &self.process).is_some_and(|cause| {
            cause.signal.is_graceful()
                && cause.sent_by().map(|who| who.pid) == Some(self.process.ppid)
        })
    }
}

/// The end of a pipeline is ordinary, and a repeated status has its own suspect.
fn is_news_of_child(child: &Process, death: Option<&Conclusion<Death>>) -> bool {
    let signal = child.end.as_ref().and_then(|end| end.signal);
    let is_ordinary = |death: &Conclusion<Death>| {
        matches!(
            death.what,
            Death::BrokenPipe { .. } | Death::ClosedOutput { .. } | Death::RepeatedStatus { .. }
        )
    };
    signal != Some(Signal::SIGPIPE) && death.is_some_and(|death| !is_ordinary(death))
}

/// No process of the command can learn that an orphan has failed. One that was asked to end has not.
fn is_news_of_orphan(model: &Model, orphan: &Process) -> bool {
    let Some(end) = &orphan.end else { return false };
    let signal = end.signal.or(end.code.and_then(Signal::of_status));
    let was_asked = signal.is_some_and(Signal::is_graceful)
        || explain::exit_cause(model, orphan).is_some_and(|cause| cause.signal.is_graceful());
    !was_asked && (end.code.is_some() || end.signal.is_some())
}

impl Account {
    /// Call it after the model has seen the event.
    pub fn observe(&mut self, model: &Model, event: &Event) {
        match &event.body {
            Body::Exec(exec) if self.terminal.start.is_none() => {
                self.terminal.start = Some(exec.process);
            }
            Body::Exit(exit)
                if self
                    .terminal
                    .start
                    .is_some_and(|start| start.who() == exit.process.who()) =>
            {
                let has_failed_to_read = model
                    .find(exit.process.who())
                    .is_some_and(|command| command.dead_reads.count > 0);
                self.terminal.is_closed |= exit.process.tty.is_none() || has_failed_to_read;
            }
            Body::Ioctl(call) => self.terminal.ioctl(model, call),
            Body::Signal(signal) if signal.origin.is_hangup() => {
                let sid = self.terminal.start.map(|start| start.sid);
                self.terminal.is_closed |= sid == Some(signal.process.sid);
            }
            _ => {}
        }
        for change in model.changes() {
            if let Change::Ended { who, .. } = change
                && let Some(process) = model.find(*who)
                && self.command.is_none()
            {
                self.ended(model, process);
            }
        }
    }

    fn ended(&mut self, model: &Model, process: &Process) {
        if model.is_command(process) {
            self.suspects
                .retain(|suspect| suspect.reached == process.who);
            self.command = Some(process.clone());
            return;
        }
        let has_failed = process.end.as_ref().is_some_and(|end| end.code != Some(0));
        let parent = model.process(process.ppid).map(|parent| parent.who);
        self.suspects.retain_mut(|suspect| {
            if suspect.reached != process.who {
                return true;
            }
            let parent = parent.filter(|_| has_failed);
            parent.inspect(|parent| suspect.reached = *parent).is_some()
        });
        let command = model.command().map(|command| command.who);
        let Some(reached) = parent.or(command).filter(|_| has_failed) else {
            return;
        };
        let death = explain::death(model, process);
        let is_news = match parent {
            Some(_) => is_news_of_child(process, death.as_ref()),
            None => is_news_of_orphan(model, process),
        };
        if is_news {
            self.suspects
                .drain(..self.suspects.len().saturating_sub(MOST_SUSPECTS));
            self.suspects.push_back(Suspect {
                process: process.clone(),
                death,
                reached,
            });
        }
    }

    /// For what a finding has told.
    pub fn leave_out(&mut self, theme: Option<Theme>, subjects: &[Who]) {
        self.themes.extend(theme);
        if theme == Some(Theme::Daemons) {
            self.detached.extend(subjects);
        }
        if self.told.len() < MOST_TOLD {
            self.told.extend(subjects.iter().map(|who| who.key()));
        }
    }

    fn is_told(&self, who: Who) -> bool {
        self.told.contains(&who.key())
    }

    fn death_of_command<'a>(model: &Model, command: &'a Process) -> Option<Item<'a>> {
        let end = command.end.as_ref()?;
        let death = explain::death(model, command);
        let signal = end.signal.or(end.code.and_then(Signal::of_status));
        // Without probes, nothing tells this from Ctrl-C, and the user knows of that.
        let may_be_key = signal == Some(Signal::SIGINT)
            && end.had_terminal
            && !model.can_observe(Observable::Signals);
        let is_by_signal = signal.is_some() && !may_be_key;
        // `tracer run … | head` is the user's own doing.
        let could_not_bind = death
            .as_ref()
            .is_some_and(|death| matches!(death.what, Death::AddressInUse(_)));
        (is_by_signal || could_not_bind).then_some(Item::CommandDied(command, death))
    }

    fn deaths_below(&self, model: &Model, command: &Process) -> Option<Item<'_>> {
        let end = command.end.as_ref().filter(|end| end.code != Some(0))?;
        if model.ending.is_some_and(|(ending, _)| ending < end.at) {
            return None;
        }
        // What dies once the job has been told to end is no cause of that.
        let told_to_end = explain::exit_cause(model, command)
            .map(|cause| cause.before_reraise().at.earlier_by(crate::limits::MOMENT));
        let is_earlier = |at: Stamp| told_to_end.is_none_or(|signal| at.time < signal.time);
        let is_untold = |suspect: &&Suspect| {
            let who = suspect.process.who;
            !self.is_told(who)
                && end.repeats != Some(who)
                && suspect
                    .process
                    .end
                    .as_ref()
                    .is_some_and(|end| is_earlier(end.at))
        };
        let mut suspects: Vec<_> = self.suspects.iter().rev().filter(is_untold).collect();
        suspects.sort_by_key(|suspect| suspect.is_orderly(model));
        (!suspects.is_empty() && end.signal.is_none()).then_some(Item::Deaths(suspects))
    }

    fn survivors(&self, model: &Model) -> [Option<Item<'_>>; 2] {
        let Some((_, closing)) = model
            .inspection
            .as_ref()
            .filter(|(_, last)| last.purpose == Purpose::Closing)
        else {
            return [None, None];
        };
        let all = closing
            .about
            .iter()
            .filter_map(|pid| Some(model.latest(*pid)?.who));
        let (mut named, unnamed): (Vec<_>, Vec<_>) = all.partition(|who| self.is_told(*who));
        let detached: FxHashSet<_> = self.detached.iter().map(|who| who.key()).collect();
        named.retain(|who| {
            !detached.contains(&who.key()) && closing.possessions(who.pid).next().is_some()
        });
        [
            (!unnamed.is_empty()).then_some(Item::Survivors(unnamed)),
            (!named.is_empty()).then_some(Item::Possessions(named)),
        ]
    }

    fn outcome_of_ending(model: &Model) -> Option<Item<'_>> {
        let (_, reason) = model.ending?;
        let mut left = model.oldest_first();
        left.retain(|process| process.is_alive());
        if left.is_empty() {
            return (reason == EndReason::KillLeftovers).then_some(Item::LeftoversEnded);
        }
        Some(Item::NotEnded(
            left.iter().map(|process| process.who).collect(),
        ))
    }

    /// Until the command has ended, there is at most what a time-out could not end.
    pub fn items<'a>(&'a self, model: &'a Model) -> Vec<Item<'a>> {
        let Some(command) = &self.command else {
            return Vec::from_iter(Self::outcome_of_ending(model));
        };
        let terminal = Some(&self.terminal).filter(|terminal| !terminal.is_closed);
        let unless_found = |theme| terminal.filter(|_| !self.themes.contains(&theme));
        [
            Self::death_of_command(model, command).filter(|_| !self.themes.contains(&Theme::End)),
            self.deaths_below(model, command),
            unless_found(Theme::Modes).and_then(|terminal| terminal.lost_modes(command)),
            unless_found(Theme::Foreground).and_then(Terminal::changed_foreground),
        ]
        .into_iter()
        .chain(self.survivors(model))
        .chain([Self::outcome_of_ending(model)])
        .flatten()
        .collect()
    }
}

/// Whether the trace proves that the command was never sent the signal that its status stands for.
pub fn was_never_sent(model: &Model, command: &Process, signal: Signal) -> bool {
    let since_exec = command
        .execed
        .map(|execed| model.history_since(command.who, execed));
    SignalSet::CAPTURED.contains(signal)
        && since_exec.is_some_and(|history| history.got(|got| got == signal).is_no())
}

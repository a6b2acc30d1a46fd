//! Why a process ended, where it did not choose to.

use std::sync::Arc;

use super::{Certainty, Conclusion, Cure, exits, signals::Fate};
use crate::{
    event::{
        BindError, KernelReason, MemoryShortage, Observable, Origin, Signal, Span, Text, Waiting,
        Who,
    },
    limits::SETTLE,
    model::{End, Model, Process, Sent, SharedSent, Step},
};

/// An exit this soon after a resize may be the answer to it.
const AT_ONCE: Span = Span::millis(500);

/// An exit later than this after a failed call is not put down to it.
const GIVING_UP: Span = Span::millis(5000);

/// The name of each case is in JSON.
#[derive(Clone, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Death {
    /// Pid 1 of its namespace ended.
    NamespaceExit {
        init: Who,
    },
    /// It had asked for a signal at its parent's end, and a thread of the parent ended.
    ParentThreadExit {
        parent: Who,
    },
    ParentExit {
        parent: Who,
    },
    /// SIGKILL followed this signal from the same sender.
    AfterGrace {
        first: SharedSent,
    },
    BrokenPipe {
        reader: Option<Who>,
    },
    WindowResize {
        resize: SharedSent,
    },
    /// A fault or an abort. A process that catches its fault, and then raises the signal again, shows
    /// only the second signal.
    Crash {
        was_raised: bool,
    },
    /// SIGBUS, while the file system that is mounted here was full.
    FullFileSystem(Text),
    /// A fatal signal was aimed at one of its threads.
    ThreadSignal,
    /// It got a key's signal as a member of the foreground group. Its parent got it too, and lives.
    SharedForeground {
        parent: Who,
    },
    /// It failed after a `bind` had. No signal is behind this one.
    AddressInUse(Arc<BindError>),
    /// It failed after a write to this standard stream had, whose reader was gone. It outlived the SIGPIPE.
    ClosedOutput {
        descriptor: u32,
    },
    ResourceLimit,
    OutOfMemory(Box<MemoryShortage>),
    CgroupKill {
        writer: Option<Who>,
    },
    DebuggerExit {
        debugger: Option<Who>,
    },
    /// Its status only repeats that of this descendant.
    RepeatedStatus {
        of: Who,
    },
    /// The signal is all that there is to tell.
    Signalled,
}

impl Death {
    pub fn is_by_signal(&self) -> bool {
        !matches!(self, Self::AddressInUse(_) | Self::ClosedOutput { .. })
    }

    /// The process whose end brought this one about.
    pub fn follows(&self) -> Option<Who> {
        match *self {
            Self::NamespaceExit { init: who }
            | Self::ParentExit { parent: who }
            | Self::RepeatedStatus { of: who } => Some(who),
            Self::BrokenPipe { reader: who } | Self::DebuggerExit { debugger: who } => who,
            _ => None,
        }
    }
}

/// `None` if it lives, or ended by its own wish.
pub fn death(model: &Model, process: &Process) -> Option<Conclusion<Death>> {
    let end = process.end.as_ref()?;
    let what = classify(model, process, end)?;
    let certainty = match what {
        Death::OutOfMemory(_) if model.can_observe(Observable::Signals) => Certainty::Seen,
        Death::OutOfMemory(_)
        | Death::RepeatedStatus { .. }
        | Death::WindowResize { .. }
        | Death::FullFileSystem(_) => Certainty::Inferred,
        _ => exits::certainty_of_cause(end),
    };
    Some(Conclusion {
        cure: cure(model, process, end, &what),
        what,
        certainty,
    })
}

fn classify(model: &Model, process: &Process, end: &End) -> Option<Death> {
    let cause = exits::exit_cause(model, process);
    let has_outside_cause = cause.is_some_and(|cause| !cause.before_reraise().is_self_sent());
    if let Some(of) = end.repeats
        && !has_outside_cause
    {
        return Some(Death::RepeatedStatus { of });
    }
    // The kernel also marks a process that is dying of somebody's signal when memory is short.
    let by_kernel =
        cause.is_none_or(|cause| cause.origin == Origin::Kernel && cause.motive.is_none());
    if let Some(shortage) = &end.oom
        && (end.signal == Some(Signal::SIGKILL) || !model.can_observe(Observable::Signals))
        && by_kernel
    {
        return Some(Death::OutOfMemory(shortage.clone()));
    }
    match (cause, end.signal) {
        (Some(cause), _) => Some(death_by(model, cause.before_reraise(), process)),
        (None, Some(_)) => Some(Death::Signalled),
        (None, None) => death_by_resize(model, process, end)
            .or_else(|| failed_bind(process, end))
            .or_else(|| failed_write(process, end)),
    }
}

fn death_by(model: &Model, sent: &Sent, process: &Process) -> Death {
    let is_own = sent.origin == Origin::Kernel || sent.is_self_sent();
    match (sent.origin, sent.motive, sent.sent_by()) {
        (Origin::NamespaceExit, _, Some(init)) => Death::NamespaceExit { init },
        (Origin::ParentDeath, _, Some(parent)) if model.alive(parent).is_some() => {
            Death::ParentThreadExit { parent }
        }
        (Origin::ParentDeath, _, Some(parent)) => Death::ParentExit { parent },
        (_, Some(KernelReason::CpuLimit), _) => Death::ResourceLimit,
        (_, Some(KernelReason::CgroupKill), writer) => Death::CgroupKill { writer },
        (_, Some(KernelReason::DebuggerExit), debugger) => Death::DebuggerExit { debugger },
        (Origin::Kernel, ..) if sent.signal == Signal::SIGPIPE => Death::BrokenPipe {
            reader: sent.reader,
        },
        (Origin::Kernel, ..) if matches!(sent.signal, Signal::SIGXCPU | Signal::SIGXFSZ) => {
            Death::ResourceLimit
        }
        (Origin::Kernel, ..)
            if let Some(mount) = process
                .end
                .as_ref()
                .and_then(|end| end.full_file_system.clone()) =>
        {
            Death::FullFileSystem(mount)
        }
        // A new thread has every signal blocked for a moment, so only the end shows that it was fatal.
        _ if sent.to_thread
            && !sent.signal.is_crash()
            && process
                .end
                .as_ref()
                .is_some_and(|end| end.signal == Some(sent.signal)) =>
        {
            Death::ThreadSignal
        }
        (Origin::Keyboard, ..) if let Some(parent) = surviving_parent(model, sent, process) => {
            Death::SharedForeground { parent }
        }
        _ if is_own && sent.signal.is_crash() => Death::Crash {
            was_raised: sent.is_self_sent(),
        },
        _ => match graceful_signal(model, sent, process) {
            Some(first) => Death::AfterGrace {
                first: first.clone(),
            },
            None => Death::Signalled,
        },
    }
}

/// A parent that handled the same key, and was doing something other than waiting for this child.
fn surviving_parent(model: &Model, key: &Sent, process: &Process) -> Option<Who> {
    let parent = model
        .find(process.creator?)
        .filter(|parent| !parent.manages_jobs && key.takes_effect())?;
    let history = model.history_since(parent.who, key.at.earlier_by(SETTLE));
    let own = history
        .got_such(
            |signal| signal == key.signal,
            |sent| sent.is_of_one_sending_with(key),
        )
        .yes()?;
    let lives = parent.is_alive() && !own.takes_effect() && own.waiting != Some(Waiting::Child);
    lives.then_some(parent.who)
}

fn failed_bind(process: &Process, end: &End) -> Option<Death> {
    let (at, Step::AddressInUse(error)) = process.history.excerpt().last()? else {
        return None;
    };
    // A program that went on has found another address.
    let gave_up = end.code != Some(0)
        && !process.has_started_something_since(at)
        && end.at.time - at.time < GIVING_UP;
    gave_up.then(|| Death::AddressInUse(error.clone()))
}

fn failed_write(process: &Process, end: &End) -> Option<Death> {
    let mut received = process.history.received();
    let broken = received.find(|sent| sent.signal == Signal::SIGPIPE)?;
    let descriptor = [2, 1]
        .into_iter()
        .find(|index| Some(end.streams[*index]) == broken.stream)?;
    let gave_up = end.code != Some(0) && end.at.time - broken.at.time < GIVING_UP;
    gave_up.then_some(Death::ClosedOutput {
        descriptor: descriptor as u32,
    })
}

fn graceful_signal<'a>(model: &'a Model, kill: &Sent, process: &Process) -> Option<&'a SharedSent> {
    if kill.signal != Signal::SIGKILL || kill.origin != Origin::Process || kill.is_self_sent() {
        return None;
    }
    let is_graceful = |signal: Signal| signal.is_graceful() || signal == Signal::SIGABRT;
    let history_since =
        model.history_since(process.who, kill.at.earlier_by(exits::LONGEST_SHUTDOWN));
    history_since
        .got_such(is_graceful, |sent| {
            sent.origin == Origin::Process
                && (sent.sent_by() == kill.sent_by() || sent.author() == kill.author())
                && sent.at < kill.at
        })
        .yes()
}

fn death_by_resize(model: &Model, process: &Process, end: &End) -> Option<Death> {
    let is_resize = |signal| signal == Signal::SIGWINCH;
    let lately = model.history_since(process.who, end.at.earlier_by(AT_ONCE));
    let resize = lately
        .got_such(is_resize, |sent| sent.motive == Some(KernelReason::Resize))
        .yes()?;
    // One that has lived through an earlier resize does not take it for an order to stop.
    let is_earlier = |sent: &Sent| end.at.time - sent.at.time > AT_ONCE;
    let is_used_to_it = model
        .history_of(process.who)
        .got_such(is_resize, is_earlier)
        .is_yes();
    let was_finishing = process
        .last_child
        .as_ref()
        .is_some_and(|child| child.at > resize.at && !child.was_signalled);
    if end.read_key
        || is_used_to_it
        || was_finishing
        || process.has_started_something_since(resize.at)
    {
        return None;
    }
    Some(Death::WindowResize {
        resize: resize.clone(),
    })
}

/// The descendant that killed it with a signal to its pid.
fn sending_descendant(model: &Model, process: &Process) -> Option<Who> {
    let sent = process.end.as_ref()?.killed_by.as_ref()?;
    let is_aimed = sent.origin == Origin::Process && !sent.is_group_wide();
    let sender = sent
        .author()
        .filter(|sender| is_aimed && *sender != process.who)?;
    model
        .descends_from(model.find(sender)?, process.who)
        .then_some(sender)
}

/// The stranger that killed it with a signal to its pid. Whoever ends a whole run aims at the command.
fn sending_outsider(model: &Model, process: &Process) -> Option<Who> {
    let sent = process.end.as_ref()?.killed_by.as_ref()?;
    let is_aimed = sent.origin == Origin::Process && !sent.is_group_wide();
    let command = model.command()?;
    let is_singled_out = command.who != process.who && exits::exit_cause(model, command).is_none();
    sent.sent_by()
        .filter(|_| is_aimed && is_singled_out && sent.sender_parent.is_some())
}

fn grace_cure(model: &Model, first: &Sent) -> Cure {
    let (who, signal) = (model.renamed(first.target()), first.signal);
    match super::fate(model, first) {
        Fate::Suppressed(suppression, Some(setter)) => Cure::ResetInherited {
            signal,
            suppression,
            setter,
            program: first.target(),
        },
        Fate::Suppressed(..) => Cure::ObeySignal(who, signal),
        Fate::Dropped => Cure::AddInitHandler(who, signal),
        Fate::Overtaken if first.process.stopped => Cure::ContinueAfter(signal),
        Fate::Deferred(..) => Cure::PassOn(who, signal),
        _ => Cure::WaitLonger(who, signal),
    }
}

fn cure(model: &Model, process: &Process, end: &End, death: &Death) -> Option<Cure> {
    let who = process.who;
    Some(match *death {
        Death::NamespaceExit { init } => {
            let was_signalled =
                exits::exit_cause_of(model, init).is_some_and(|cause| cause.signal.is_graceful());
            // Its own sender had tried a gentler signal first.
            let kill = model.find(init).zip(exits::exit_cause_of(model, init));
            if let Some(first) = kill.and_then(|(init, kill)| graceful_signal(model, kill, init)) {
                return Some(grace_cure(model, first));
            }
            // No program can act on SIGKILL, so the cure lies with whatever sent that.
            if model
                .end_of(init)
                .is_some_and(|end| end.signal == Some(Signal::SIGKILL))
            {
                return Some(Cure::SpareInit(init));
            }
            Cure::InitWaits {
                init,
                signalled_child: was_signalled.then_some(who),
            }
        }
        Death::ParentThreadExit { parent } => Cure::StartFromLastingThread { parent, child: who },
        Death::AfterGrace { ref first } => grace_cure(model, first),
        Death::BrokenPipe { reader } => Cure::ReadAllInput {
            reader,
            writer: who,
        },
        Death::WindowResize { .. } => Cure::RunWithoutTerminal(who),
        Death::Crash { .. } if end.core => Cure::OpenCore(who),
        Death::Crash { .. } => Cure::Debug(who),
        Death::ResourceLimit if end.signal == Some(Signal::SIGXFSZ) => Cure::RaiseFileSizeLimit,
        Death::ResourceLimit => Cure::RaiseCpuLimit,
        Death::OutOfMemory(ref shortage) => shortage
            .limited
            .clone()
            .map_or(Cure::UseLessMemory, Cure::RaiseMemoryLimit),
        Death::FullFileSystem(ref mount) => Cure::MakeRoom(mount.clone()),
        Death::ThreadSignal => {
            Cure::StopThreadOtherwise(exits::exit_cause(model, process)?.sent_by().unwrap_or(who))
        }
        Death::SharedForeground { parent } => Cure::OwnSession { parent, child: who },
        Death::AddressInUse(ref error) if error.time_wait => Cure::ReuseAddress,
        Death::AddressInUse(ref error) => Cure::FreeAddress(error.clone()),
        Death::CgroupKill { .. } => Cure::OwnCgroup(who),
        Death::DebuggerExit { .. } => Cure::DetachDebugger,
        Death::ClosedOutput { .. } => Cure::LastingOutput(who),
        Death::Signalled if !model.can_observe(Observable::Signals) => match end.signal? {
            signal if signal.is_crash() => Cure::Debug(who),
            _ => Cure::UseProbes,
        },
        Death::Signalled if let Some(sender) = sending_descendant(model, process) => {
            Cure::CheckPid(sender)
        }
        Death::Signalled if let Some(sender) = sending_outsider(model, process) => {
            Cure::CheckOutsider(sender)
        }
        Death::Signalled => {
            let stop =
                super::stop_behind(model, process).filter(|stop| stop.cgroup.is_session())?;
            Cure::OwnUnit(stop.cgroup.clone())
        }
        Death::RepeatedStatus { of } => {
            let is_first =
                |first: &&Process| first.end.as_ref().is_some_and(|end| end.repeats.is_none());
            return self::death(model, model.find(of).filter(is_first)?)?.cure;
        }
        Death::ParentExit { .. } => return None,
    })
}

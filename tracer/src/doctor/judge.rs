//! Compares what was staged with what the tracer concluded. It reads nothing but the events.

use super::{
    Check, Performance, Verdict,
    director::{Scene, Staging},
    fact::{Aim, Fact, Life},
};
use crate::{
    event::{Body, Event, Ioctl, Modes, Pid, Signal},
    model::{Change, Model, Process, Sent, SharedSent, State},
};

/// What the tracer knew as the process that staged a situation began to exit.
struct Knowledge<'a> {
    model: Model,
    signals: Vec<SharedSent>,
    ioctls: Vec<&'a Ioctl>,
}

/// A snapshot, in contrast, comes from `/proc`.
pub fn is_from_the_probes(event: &Event) -> bool {
    event.body.process().is_some() && !matches!(event.body, Body::Found(_))
}

fn aim(sent: &Sent) -> Aim {
    match sent.aim {
        None => Aim::Target,
        Some(aim) if aim == sent.process.pid.0 as i32 => Aim::Target,
        Some(aim) if aim == 0 || aim == -(sent.process.pgid.0 as i32) => Aim::Group,
        Some(aim) => Aim::Other(aim),
    }
}

fn repeats(modes: Modes) -> bool {
    modes.local & libc::ECHO != 0
}

impl<'a> Knowledge<'a> {
    /// `None` if the trace lacks that exit.
    fn at_exit(performance: &'a Performance, stager: Pid) -> Option<Self> {
        let mut known = Self {
            model: Model::new(&performance.header),
            signals: Vec::new(),
            ioctls: Vec::new(),
        };
        for event in &performance.events {
            match &event.body {
                Body::Exit(exit) if exit.process.pid == stager => return Some(known),
                Body::Ioctl(call) => known.ioctls.push(call),
                _ => {}
            }
            known.model.apply(event);
            for change in known.model.changes() {
                if let Change::Sent(sent) = change {
                    known.signals.push(sent.clone());
                }
            }
        }
        None
    }

    fn signal(&self, signal: Signal, target: Pid) -> Option<&SharedSent> {
        // A leader that exits hangs up its own group, itself included.
        let mut to_the_living = self.signals.iter().filter(|sent| !sent.process.ended);
        to_the_living.rfind(|sent| sent.signal == signal && sent.process.pid == target)
    }

    fn life(&self, process: &Process) -> Life {
        if self.model.process(process.who.pid).is_none() {
            return Life::Reaped;
        }
        let stopped_by = process.stopped_by();
        let killed_by = process.end.as_ref().and_then(|end| end.killed_by.as_ref());
        match process.state {
            State::Running => Life::Running,
            State::Stopped => Life::Stopped(stopped_by.map(|sent| sent.signal)),
            State::Zombie => Life::Zombie(killed_by.map(|sent| sent.signal)),
        }
    }

    /// The tracer's statement on the same matter, if it has one.
    fn version_of(&self, fact: Fact) -> Option<Fact> {
        Some(match fact {
            Fact::Sent { signal, target, .. } => {
                let sent = self.signal(signal, target)?;
                let sender = sent.sent_by().map(|sender| sender.pid);
                Fact::Sent {
                    signal,
                    target,
                    origin: sent.origin,
                    sender,
                    aim: aim(sent),
                }
            }
            Fact::TakesEffect { signal, target, .. } => Fact::TakesEffect {
                signal,
                target,
                does: self.signal(signal, target)?.takes_effect(),
            },
            Fact::Is { pid, .. } => Fact::Is {
                pid,
                state: self.life(self.model.latest(pid)?),
            },
            Fact::Parent { child, .. } => Fact::Parent {
                child,
                parent: self.model.process(child)?.ppid,
            },
            Fact::Orphaned { group, .. } => Fact::Orphaned {
                group,
                is: self.model.group(group)?.orphaned,
            },
            Fact::RepeatedStatus { by, .. } => {
                let call = self
                    .ioctls
                    .iter()
                    .rfind(|call| call.process.pid == by && call.request.sets_modes())?;
                Fact::RepeatedStatus {
                    by,
                    before: call.before.map(repeats),
                    after: repeats(call.after?),
                }
            }
        })
    }
}

fn verdict(performance: &Performance, scene: &Scene) -> Verdict {
    let (stager, facts) = match &scene.staging {
        Staging::Done { stager, facts } => (*stager, facts),
        Staging::Refused(reason) => {
            return Verdict::PermissionDenied(format!("not tried: {reason}"));
        }
        Staging::Broken(reason) => {
            return Verdict::Failed(format!("it could not be staged: {reason}"));
        }
    };
    let Some(known) = Knowledge::at_exit(performance, stager) else {
        return Verdict::Failed(format!("expected: {stager} exits\ngot: nothing"));
    };
    let mut differences = Vec::new();
    for &fact in facts {
        match known.version_of(fact) {
            Some(concluded) if concluded == fact => {}
            Some(concluded) => differences.push(format!("expected: {fact}\ngot:      {concluded}")),
            None => differences.push(format!("expected: {fact}\ngot:      nothing")),
        }
    }
    if differences.is_empty() {
        return Verdict::Passed;
    }
    if performance
        .events
        .iter()
        .any(|event| matches!(event.body, Body::Lost(_)))
    {
        differences.push("Events were lost, which may be why; run it again.".to_owned());
    }
    Verdict::Failed(differences.join("\n"))
}

/// One for each situation.
pub fn answers(performance: &Performance) -> Vec<Check> {
    let answer = |scene: &Scene| Check {
        name: scene.name.clone(),
        verdict: verdict(performance, scene),
    };
    performance.scenes.iter().map(answer).collect()
}

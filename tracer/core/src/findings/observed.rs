//! The rules for a trace without probes.
//!
//! Such a trace shows what is still so, and no signal or call. A rule that is not listed here would
//! take that silence for a fact, so it does not run.

use super::{Context, Diagnosis, Draft, Rule, Topic, rules};
use crate::{
    event::{Body, ModesChanged, Observed, Origin, Stamp, View},
    explain::{Certainty, Cure, Resumption},
    limits::{GRACE, HANDOVER, INCIDENT},
    model::{Model, Step},
    words,
};

pub const RULES: &[Rule] = &[
    Rule {
        on_event: Some(on_background_stop),
        on_change: None,
        ..rules::background_stop::RULE
    },
    rules::cancelled::RULE,
    Rule {
        on_event: Some(on_abandoned_foreground),
        on_change: None,
        ..rules::foreground_abandoned::RULE
    },
    rules::left_detached::RULE,
    rules::left_running::RULE,
    Rule {
        on_event: Some(on_modes),
        on_change: None,
        ..rules::modes_not_restored::RULE
    },
    rules::stream_held_open::RULE,
    rules::timed_out::RULE,
    rules::zombies_unreaped::RULE,
];

/// A process that is stopped in the background, in a call on its terminal.
#[derive(Clone, Copy)]
struct Stop {
    at: Stamp,
    process: View,
    call: Origin,
}

/// The same, while the foreground is a group with no live member.
struct Abandonment(Stop);

impl Stop {
    fn of(context: &mut Context<'_>, body: &Body) -> Option<Self> {
        let Body::Observed(Observed {
            process,
            terminal_call: Some(call),
            ..
        }) = body
        else {
            return None;
        };
        let stop = Self {
            at: context.model.now(),
            process: *process,
            call: *call,
        };
        context
            .claim(Topic::Group(process.pgid), INCIDENT)
            .then_some(stop)
    }

    /// sudo starts its command in the background, and hands the terminal over at the first stop.
    fn if_lasting(self, model: &Model) -> Option<Self> {
        let process = model.alive(self.process.who())?;
        (model.is_stopped(process.who) && !model.in_foreground(process)).then_some(self)
    }

    /// Whether the command's job began with the terminal, and lost it although it was never
    /// stopped before. Its shell takes the terminal only from a job that has stopped.
    fn was_robbed(self, model: &Model) -> bool {
        let View { pgid, sid, .. } = self.process;
        let Some(command) = model.command().filter(|command| command.pgid == pgid) else {
            return false;
        };
        let steps = command.history.excerpt();
        let stops = steps.filter(|(_, step)| matches!(step, Step::Stopped(_)));
        let mut handovers = model
            .session(sid)
            .into_iter()
            .flat_map(|one| &one.handovers);
        command.is_alive()
            && stops.count() <= 1
            && handovers.any(|handover| handover.from == Some(pgid))
    }

    fn if_abandoned(self, model: &Model) -> Option<Abandonment> {
        let foreground = model.session(self.process.sid)?.foreground?;
        // A group outside the trace may be alive.
        let has_ended = model.latest(foreground.leader()).is_some()
            && model.live_members(foreground).is_empty();
        self.if_lasting(model)
            .filter(|_| has_ended)
            .map(Abandonment)
    }
}

fn on_background_stop(context: &mut Context<'_>, body: &Body) {
    if let Some(stop) = Stop::of(context, body) {
        context.unless_resolved(HANDOVER, move |model| stop.if_lasting(model));
    }
}

fn on_abandoned_foreground(context: &mut Context<'_>, body: &Body) {
    if let Some(stop) = Stop::of(context, body) {
        context.unless_resolved(GRACE, move |model| stop.if_abandoned(model));
    }
}

impl Diagnosis for Stop {
    fn draft(&self, model: &Model) -> Draft {
        let who = self.process.who();
        let (cause, call) = match self.call {
            Origin::BackgroundRead => ("read", "a read from the terminal"),
            Origin::BackgroundWrite => ("write", "a write to the terminal"),
            Origin::Process => (
                "self",
                "a request for the terminal (SIGTTIN to its own group)",
            ),
            _ => ("ioctl", "a change of the terminal's settings"),
        };
        let mut stopped = model.live_members(self.process.pgid);
        stopped.retain(|member| model.is_stopped(member.who));
        let cure = model.alive(who).map(|process| match self.call {
            Origin::Process => Cure::NoJobControl(who),
            _ => Cure::Continue(Resumption::of(model, process, true)),
        });
        let draft = Draft::new(self.at, &self.process)
            .cause(cause)
            .certainty(Certainty::Inferred)
            .culprit(who)
            .subjects(words::whos(stopped))
            .say(format!(
                "{who} is stopped in {call}, and is in the background."
            ))
            .say("The kernel probably stopped its group for that call.");
        if self.was_robbed(model) {
            return draft
                .say("That group had the terminal at first. A program that it started probably took the terminal.")
                .hint("type `fg` to go on. Keep that program from taking the terminal (a shell does so when run with -i). With probes, `tracer run` names it.");
        }
        draft.hint(
            cure.map(|cure| words::cure(model, &cure))
                .unwrap_or_default(),
        )
    }
}

impl Diagnosis for Abandonment {
    fn draft(&self, model: &Model) -> Draft {
        let Stop { at, process, .. } = self.0;
        let foreground = model
            .session(process.sid)
            .and_then(|session| session.foreground)
            .unwrap_or_default();
        let leader = model.latest(foreground.leader());
        let taker = leader.map(|leader| leader.who);
        Draft::new(at, &process)
            .certainty(Certainty::Inferred)
            .culprit(taker)
            .subjects([process.who()])
            .say(format!("{} is stopped in a call on the terminal.", process.who()))
            .say(format!("The foreground is {}, which has ended. It probably did not give the terminal back.", words::group(model, foreground)))
            .hint("have the program that takes the terminal give it back with tcsetpgrp before it exits. If that is a shell, run it without -i.")
    }
}

struct LostModes<'a>(&'a ModesChanged, Vec<&'static str>);

fn on_modes(context: &mut Context<'_>, body: &Body) {
    let Body::Modes(changed) = body else { return };
    let lost = changed.before.lost_in(changed.after);
    let is_meant = context
        .model
        .command()
        .is_none_or(|command| command.tool() == b"stty");
    context.report((!lost.is_empty() && !is_meant).then_some(LostModes(changed, lost)));
}

impl Diagnosis for LostModes<'_> {
    fn draft(&self, model: &Model) -> Draft {
        let command = model.command();
        let (pgid, sid) = command
            .map(|command| (command.pgid, command.sid))
            .unwrap_or_default();
        let name = command.map_or("The command".into(), |command| {
            words::program(model, command.who)
        });
        Draft::placed(model.now(), pgid, sid, Some(self.0.tty))
            .certainty(Certainty::Inferred)
            .say(format!(
                "The terminal had {} on when the command started, and off when it ended.",
                words::list(&self.1)
            ))
            .say(format!(
                "{name} or a program that it started probably changed that."
            ))
            .hint(words::restore_modes(&name))
    }
}

use crate::{
    event::{Origin, Stamp},
    explain::{self, waits::WaitState},
    findings::{Context, Diagnosis, Draft, Rule, look::Look},
    limits::{GRACE, MOMENT},
    model::{Change, Model, Process},
    words,
};

pub const RULE: Rule = Rule {
    kind: "cancelled",
    causes: &[],
    summary: "A signal ended the command while it was waiting",
    symptoms: &["a CI job prints nothing for a long time, and is then cancelled or timed out"],
    rule: "`run` looks at what its command waits for after 5 s in which no process starts or \
           ends, and again later. A signal then ended the command, and no process of that chain \
           had started, forked or ended in between. Or a signal from outside ended a process of \
           the chain, and the command failed within a second. The finding has the chain of the last look. \
           The culprit is the process at its end. It is `info` if a key sent the signal, or if \
           the chain ended at a timer. It is routine if the command was working or serving.",
    example: "timeout 7 tracer run -- sh -c 'flock /tmp flock /tmp true'",
    cures: &[
        "Follow the hint, which is chosen for the end of the chain.",
        "Give `run` a `--timeout` below that of the CI system, and add `--stacks`.",
    ],
    on_event: None,
    on_change: Some(on_change),
};

struct Cancellation<'a> {
    command: &'a Process,
    at: Stamp,
    /// `None` if the trace does not show the signal's sender.
    origin: Option<Origin>,
    look: Look,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let model = context.model;
    if let Change::Ended { who, .. } = change
        && let Some(command) = model.command().filter(|command| command.who == *who)
        && let Some(look) = context.last_look().cloned()
    {
        context.report(check(model, command, look));
    }
}

fn check<'a>(model: &Model, command: &'a Process, look: Look) -> Option<Cancellation<'a>> {
    let end = command.end.as_ref()?;
    let cause = explain::exit_cause(model, command).map(|cause| cause.before_reraise());
    // A runner that signals each process may reach the command last, when that has already failed.
    let cause = cause.or(look
        .broken_by
        .as_deref()
        .filter(|sent| end.code != Some(0) && end.at.time - sent.at.time < GRACE));
    let origin = cause.map(|cause| cause.origin);
    // Without probes, a status of 128+N does not show that anybody signalled the command.
    let signal = cause.map(|cause| cause.signal).or(end.signal)?;
    // A signal to a group may end a child just before it reaches the command.
    let began = cause.map_or(end.at.earlier_by(GRACE), |cause| {
        cause.at.earlier_by(MOMENT)
    });
    let was_current = look
        .outdated
        .is_none_or(|outdated| outdated.time >= began.time);
    let was_before = cause.is_none_or(|cause| look.at < cause.at);
    (signal.terminates() && was_current && was_before).then_some(Cancellation {
        command,
        at: end.at,
        origin,
        look,
    })
}

impl Diagnosis for Cancellation<'_> {
    fn draft(&self, model: &Model) -> Draft {
        let state = self.look.verdict.state;
        let is_by_hand = self
            .origin
            .is_some_and(|origin| origin == Origin::Keyboard || origin.is_hangup());
        let is_at_prompt = state == WaitState::WantsInput && self.command.tty.is_some();
        let is_ordinary =
            matches!(state, WaitState::Working | WaitState::Serving) || is_at_prompt && is_by_hand;
        let draft = Draft::about(self.at, self.command)
            .info_if(is_by_hand || state == WaitState::Sleeping)
            .routine_if(is_ordinary && !self.look.has_cure)
            .subjects([self.command.who])
            .say(format!(
                "{} {}. This is what it was waiting for {} earlier:",
                self.command.who,
                words::ending_with_source(model, self.command),
                self.at.time - self.look.at.time
            ));
        self.look.complete(draft)
    }
}

use super::{Context, Diagnosis, Draft, Rule, words};
use crate::{
    model::{Change, Handover, Model, Refusal},
    trace::{Body, Stamp, View, Who},
};

pub const RULE: Rule = Rule {
    kind: "foreground-abandoned",
    summary: "A process took the terminal and left without giving it back",
    symptoms: &["a foreground program is \"suspended (tty input)\" after it ran a shell or a tool"],
    rule: "A process made its own group the terminal's foreground, as every interactive shell \
           does, and ended without handing it back. The group that had the terminal is now in \
           the background without knowing it, and was stopped or got an error at its next use. \
           The culprit is the taker, and the subject is the old owner.",
    example: "sh -c 'bash --norc -ic \"kill -KILL \\$\\$\"; read line'",
    cures: &[
        "Run helper shells without `-i`, or with `+m`.",
        "Have the taker restore the foreground with `tcsetpgrp` on every way out.",
        "Or have the parent take the terminal back after the child ends, with SIGTTOU blocked.",
    ],
    on_event: Some(on_event),
    on_change: Some(on_change),
};

struct Abandonment {
    at: Stamp,
    /// It used the terminal, believing that it had it.
    owner: View,
    taker: Who,
    taken: Stamp,
}

fn on_event(context: &mut Context<'_>, body: &Body) {
    if let Some(refusal) = Refusal::of(body) {
        context.report(check(context.model, &refusal.caller));
    }
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    if let Change::Sent(sent) = change
        && sent.is_for_own_access()
    {
        context.report(check(context.model, &sent.process));
    }
}

fn check(model: &Model, owner: &View) -> Option<Abandonment> {
    let taking = last_taking(model, owner)?;
    let taker = taking.by?;
    // A shell's child takes the terminal on the shell's behalf, and the shell must take it back.
    let is_shell = model
        .find(owner.who())
        .is_some_and(|shell| shell.manages_jobs);
    if is_shell
        && model
            .find(taker)
            .is_some_and(|taker| taker.ppid == owner.pid)
    {
        return None;
    }
    Some(Abandonment {
        at: model.now(),
        owner: *owner,
        taker,
        taken: taking.at,
    })
}

/// The handover that cost `owner` the terminal, if all who have passed it on since have ended.
fn last_taking(model: &Model, owner: &View) -> Option<Handover> {
    for handover in model.session(owner.sid)?.handovers.iter().rev() {
        if handover.to == owner.pgid || model.alive(handover.by?).is_some() {
            return None;
        }
        if handover.from == Some(owner.pgid) {
            return Some(*handover);
        }
    }
    None
}

impl Diagnosis for Abandonment {
    fn draft(&self, model: &Model) -> Draft {
        let Self {
            at,
            owner,
            taker,
            taken,
        } = *self;
        let ending = model.find(taker).map_or("ended".into(), words::ending);
        Draft::new(at, &owner)
            .culprit(taker)
            .subjects([owner.who()])
            .evidence([taken])
            .evidence(model.end_of(taker).map(|end| end.at))
            .say(format!(
                "{} took the terminal from {} {} earlier, and {ending} without giving it back.",
                words::actor(model, taker),
                words::group(model, owner.pgid),
                at.time - taken.time
            ))
            .say(format!(
                "That left {} in the background without knowing it.",
                owner.who()
            ))
            .hint(format!(
                "keep {} from taking the terminal (a shell does so when run with -i), or have \
                 it give the terminal back with tcsetpgrp before it ends, or have {} take it \
                 back with SIGTTOU blocked.",
                taker.comm, owner.comm
            ))
    }
}

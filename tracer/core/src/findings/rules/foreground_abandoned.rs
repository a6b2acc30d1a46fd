use crate::{
    event::{Body, Errno, Pgid, Sid, Stamp, View, Who},
    findings::{Context, Diagnosis, Draft, Rule},
    model::{Answer, Change, Handover, Model, Refusal},
    words,
};

pub const RULE: Rule = Rule {
    kind: "foreground-abandoned",
    causes: &["stale-restore", "restore-failed"],
    summary: "A process took the terminal and left without giving it back",
    symptoms: &["a foreground program is \"suspended (tty input)\" after it ran a shell or a tool"],
    rule: "A process made its own group the terminal's foreground, as every interactive shell \
           does, and ended without handing it back. The group that had the terminal is now in \
           the background without knowing it, and was stopped or got an error at its next use. \
           It may have handed it to a group that was no longer the owner (`stale-restore`), or \
           have tried and failed (`restore-failed`). The culprit is the taker, and the subject \
           is the old owner.",
    example: "sh -c 'bash --norc -ic \"kill -KILL \\$\\$\"; read line'",
    cures: &[
        "Run helper shells without `-i`.",
        "Have the taker restore the foreground with `tcsetpgrp` on every way out.",
        "Or have the parent take the terminal back after the child ends, with SIGTTOU blocked.",
    ],
    on_event: Some(on_event),
    on_change: Some(on_change),
};

#[derive(Clone, Copy)]
enum Lapse {
    NeverTried,
    /// It handed the terminal to this group, which was not the owner.
    StaleRestore(Pgid),
    RestoreFailed(Errno),
}

struct Abandonment {
    lapse: Lapse,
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
        && (sent.is_for_own_access() || sent.is_request_for_terminal() && sent.is_self_sent())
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
        lapse: lapse(model, owner.sid, taker, taking.at),
        at: model.now(),
        owner: *owner,
        taker,
        taken: taking.at,
    })
}

fn lapse(model: &Model, sid: Sid, taker: Who, taken: Stamp) -> Lapse {
    if let Answer::Yes(error) = model.history_since(taker, taken).failed_handover() {
        return Lapse::RestoreFailed(error);
    }
    let is_its_own = |pgid: Pgid| {
        let is_its_job = model
            .latest(pgid.leader())
            .is_some_and(|leader| model.descends_from(leader, taker));
        is_its_job
            || pgid.leader() == taker.pid
            || model.find(taker).is_some_and(|taker| taker.pgid == pgid)
    };
    let mut handovers = model
        .session(sid)
        .into_iter()
        .flat_map(|session| &session.handovers);
    match handovers.rfind(|handover| handover.by == Some(taker)) {
        Some(last) if !is_its_own(last.to) => Lapse::StaleRestore(last.to),
        _ => Lapse::NeverTried,
    }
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
            lapse,
            at,
            owner,
            taker,
            taken,
        } = *self;
        let ending = model.find(taker).map_or("ended".into(), words::ending);
        let actor = words::actor(model, taker);
        let from = format!(
            "from {} {} earlier",
            words::group(model, owner.pgid),
            at.time - taken.time
        );
        let take_back = format!(
            "have {} take the terminal back when {} has ended (tcsetpgrp, with SIGTTOU blocked)",
            owner.comm, taker.comm
        );
        let draft = Draft::new(at, &owner)
            .culprit(taker)
            .subjects([owner.who()])
            .evidence([taken])
            .evidence(model.end_of(taker).map(|end| end.at));
        let draft = match lapse {
            Lapse::NeverTried => draft
                .say(format!(
                    "{actor} took the terminal {from}, and {ending} without giving it back."
                ))
                .hint(format!(
                    "keep {} from taking the terminal (a shell does so when run with -i); or \
                     {take_back}.",
                    taker.comm
                )),
            Lapse::StaleRestore(to) => draft
                .cause("stale-restore")
                .say(format!(
                    "{actor} took the terminal {from}. It did hand it on, but to {}, which was \
                     no longer the owner.",
                    words::group(model, to)
                ))
                .hint(format!(
                    "keep {} from taking the terminal (a shell does so when run with -i), above \
                     all while others do; or {take_back}.",
                    taker.comm
                )),
            Lapse::RestoreFailed(error) => draft
                .cause("restore-failed")
                .say(format!(
                    "{actor} took the terminal {from}. It tried to give it back, but tcsetpgrp \
                     failed with {error}, as it does for a group outside the caller's pid \
                     namespace."
                ))
                .hint(format!("{take_back}.")),
        };
        draft.say(format!(
            "That left {} in the background without knowing it.",
            owner.who()
        ))
    }
}

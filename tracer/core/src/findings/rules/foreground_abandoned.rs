use crate::{
    event::{Body, Errno, Pgid, Sid, Stamp, View, Who},
    explain::terminal,
    findings::{Addressee, Context, Diagnosis, Draft, Rule},
    model::{Answer, Change, Handover, Model, Refusal},
    words,
};

pub const RULE: Rule = Rule {
    kind: "foreground-abandoned",
    causes: &["stale-restore", "restore-failed"],
    summary: "A process took the terminal and ended without giving it back",
    symptoms: &["a foreground program is \"suspended (tty input)\" after it ran a shell or a tool"],
    rule: "A process made its own group the foreground group, as an interactive shell does. It \
           ended without giving the terminal back. So the old foreground group stayed in the \
           background. At its next use of the terminal, that group got a stop signal or an error. \
           The process may have given the terminal to the wrong group (`stale-restore`), or its \
           `tcsetpgrp` may have failed (`restore-failed`). The culprit took the terminal. The \
           subject had the terminal before.",
    example: "sh -c 'bash --norc -ic \"kill -KILL \\$\\$\"; read line'",
    cures: &[
        "Run helper shells without `-i`.",
        "Have the program that takes the terminal give it back with `tcsetpgrp`, also after an \
         error or a signal.",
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
        // The member that ran into the loss may be a later child, which cannot prevent it.
        let starter = terminal::starter_in(model, taker, owner.pgid)
            .map_or(owner.who(), |starter| starter.who);
        let (owner_name, taker_name) =
            (words::program(model, starter), words::program(model, taker));
        let take_back = format!(
            "have {owner_name} take the terminal back after {taker_name} ends (tcsetpgrp, with \
             SIGTTOU blocked)."
        );
        let prevent = format!(
            "keep {taker_name} from taking the terminal (a shell does so when run with -i). Or \
             {take_back}"
        );
        let draft = Draft::new(at, &owner)
            .culprit(taker)
            .subjects([owner.who()])
            .evidence([taken])
            .evidence(model.end_of(taker).map(|end| end.at))
            .say(format!(
                "{} was left in the background. {actor} took the terminal from {} {} earlier.",
                owner.who(),
                words::group(model, owner.pgid),
                at.time - taken.time
            ));
        match lapse {
            Lapse::NeverTried => draft
                .say(format!(
                    "{} {ending} and did not give the terminal back.",
                    model.renamed(taker)
                ))
                .hint(prevent),
            Lapse::StaleRestore(to) => draft
                .cause("stale-restore")
                .say(format!(
                    "It later gave the terminal to {} instead of giving it back.",
                    words::group(model, to)
                ))
                .hint(prevent),
            Lapse::RestoreFailed(error) => draft
                .cause("restore-failed")
                .say(format!("Its later call of tcsetpgrp failed with {error}."))
                .say_any((error == Errno::ESRCH).then(|| {
                    "That error means that the group is gone, or is outside the caller's pid \
                     namespace."
                        .into()
                }))
                .addressed_to(Addressee::Program(starter))
                .hint(take_back),
        }
    }
}

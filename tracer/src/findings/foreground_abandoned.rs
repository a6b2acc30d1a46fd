use super::{Context, Draft, Rule, Seen, terminal_io_error::refusal, words};
use crate::model::Change;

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
    observe,
};

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    let owner = match seen {
        Seen::Change(Change::Sent(sent))
            if sent.origin.is_background() && sent.sent_by() == Some(sent.target()) =>
        {
            Some(&sent.process)
        }
        Seen::Event(body) => refusal(body).map(|refusal| refusal.caller),
        Seen::Change(_) => None,
    };
    let model = context.model;
    let Some((owner, session)) = owner.and_then(|owner| Some((owner, model.session(owner.sid)?)))
    else {
        return;
    };
    // Every handover since the owner lost the terminal must be by a process that has ended.
    let since = session
        .handovers
        .iter()
        .rev()
        .take_while(|handover| handover.to != owner.pgid);
    let mut abandoned =
        since.take_while(|handover| handover.by.is_some_and(|by| model.alive(by).is_none()));
    let Some(taking) = abandoned.find(|handover| handover.from == Some(owner.pgid)) else {
        return;
    };
    let Some(taker) = taking.by else { return };
    let end = model.find(taker);
    // A shell's child takes the terminal on the shell's behalf, and the shell must take it back.
    if model
        .find(owner.who())
        .is_some_and(|shell| shell.manages_jobs && end.is_some_and(|taker| taker.ppid == owner.pid))
    {
        return;
    }
    context.report(
        Draft::new(model.now(), owner)
            .culprit(taker)
            .subjects([owner.who()])
            .evidence(
                [taking.at]
                    .into_iter()
                    .chain(end.and_then(|taker| Some(taker.end.as_ref()?.at))),
            )
            .say(format!(
                "{} took the terminal from {} {} earlier, and {} without giving it back.",
                words::actor(model, taker),
                words::group(model, owner.pgid),
                context.now - taking.at.time,
                end.map_or("ended".into(), words::ending)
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
            )),
    );
}

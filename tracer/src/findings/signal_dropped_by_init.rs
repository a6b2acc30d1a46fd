use super::{Context, Draft, Rule, Seen, words};
use crate::{
    model::{Change, Model},
    trace::{
        Signal,
        event::{Handling, Outcome},
    },
};

pub const RULE: Rule = Rule {
    kind: "signal-dropped-by-init",
    summary: "A container's pid 1 has no handler, so the signal was dropped",
    symptoms: &[
        "`docker stop` takes 10 s and ends in exit 137",
        "Ctrl-C does nothing in a container",
    ],
    rule: "The first process of a pid namespace gets only the signals that it has a handler \
           for; default actions do not apply to it. A terminating signal was dropped for that \
           reason. The culprit is the sender, and the subject is that init.",
    example: "sudo unshare --pid --fork sh -c 'kill 1'",
    cures: &[
        "Install a handler for SIGTERM and SIGINT.",
        "Or run a small init as pid 1 (`docker run --init`, tini).",
    ],
    observe,
};

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    let sent = match seen {
        Seen::Change(Change::Sent(sent))
            if sent.handling == Handling::Default && sent.result == Outcome::Ignored =>
        {
            sent
        }
        // It was blocked when it came.
        Seen::Change(Change::Discarded {
            cause: Some(sent), ..
        }) => sent,
        _ => return,
    };
    let (who, signal) = (sent.target(), sent.signal);
    // A signal to a process that is dying anyway is dropped too.
    let killed = context.model.recall_all(who).got_such(
        |got| got == Signal::SIGKILL,
        |got| got.result == Outcome::Queued,
    );
    let doomed = killed.is_yes();
    if !Model::is_init(who)
        || !signal.terminates()
        || signal == Signal::SIGKILL
        || sent.process.ended
        || doomed
    {
        return;
    }
    context.report(
        Draft::new(sent.at, &sent.process)
            .culprit(sent.sent_by())
            .subjects([who])
            .say(format!(
                "{signal} {} did nothing to {who}.",
                words::source(sent)
            ))
            .say(
                "It is pid 1 of its namespace, and the kernel drops every signal that pid 1 has \
                 no handler for."
                    .to_owned(),
            )
            .hint(format!(
                "give {} a handler for {signal}, or run it under a small init (docker run \
                 --init, tini).",
                who.comm
            )),
    );
}

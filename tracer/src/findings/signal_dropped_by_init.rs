use super::{Context, Diagnosis, Draft, Rule, words};
use crate::{
    model::{Change, Model, SharedSent},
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
    on_event: None,
    on_change: Some(on_change),
};

struct Dropped {
    sent: SharedSent,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let sent = match change {
        Change::Sent(sent)
            if sent.handling == Handling::Default && sent.result == Outcome::Ignored =>
        {
            sent
        }
        // It was blocked when it came.
        Change::Discarded {
            cause: Some(sent), ..
        } => sent,
        _ => return,
    };
    context.report(check(context.model, sent));
}

fn check(model: &Model, sent: &SharedSent) -> Option<Dropped> {
    let is_gentle = sent.signal.terminates() && sent.signal != Signal::SIGKILL;
    if !Model::is_init(sent.target()) || !is_gentle || sent.process.ended {
        return None;
    }
    // A signal to a process that is dying anyway is dropped too.
    let recall = model.recall_all(sent.target());
    let killed = recall.got_such(
        |signal| signal == Signal::SIGKILL,
        |got| got.result == Outcome::Queued,
    );
    if killed.is_yes() {
        return None;
    }
    Some(Dropped { sent: sent.clone() })
}

impl Diagnosis for Dropped {
    fn draft(&self, _: &Model) -> Draft {
        let sent = &self.sent;
        let (who, signal) = (sent.target(), sent.signal);
        Draft::new(sent.at, &sent.process)
            .culprit(sent.sent_by())
            .subjects([who])
            .say(format!(
                "{signal} {} did nothing to {who}.",
                words::source(sent)
            ))
            .say(
                "It is pid 1 of its namespace, and the kernel drops every signal that pid 1 has \
                 no handler for.",
            )
            .hint(format!(
                "give {} a handler for {signal}, or run it under a small init (docker run \
                 --init, tini).",
                who.comm
            ))
    }
}

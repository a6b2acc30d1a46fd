use super::{Context, Draft, GRACE, Rule, SETTLE, Seen, Severity, words};
use crate::{
    model::{Change, Signalling},
    trace::event::Handling,
};

pub const RULE: Rule = Rule {
    kind: "background-spin",
    summary: "A background call on the terminal restarts without end",
    symptoms: &["a background job hangs at 100% CPU"],
    rule: "A background process catches SIGTTIN or SIGTTOU, so it is not stopped; the handler \
           returns, the call is tried again, and the signal comes again. Eight rounds within a \
           second, with no stop between them, make the finding, and later rounds are counted. \
           The caller is both culprit and subject. This is an `error`, as it burns a processor \
           until it is ended.",
    example: "python3 -c 'import os, signal; signal.signal(signal.SIGTTIN, lambda *_: 0); \
              os.read(0, 1)' &",
    cures: &[
        "Leave SIGTTIN and SIGTTOU at their defaults; exempt them from handlers that catch \
         every signal.",
        "Or have the handler restore the default and raise the signal again.",
    ],
    observe,
};

const ROUNDS: usize = 8;

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    if let Seen::Change(Change::Sent(sent)) = seen
        && sent.origin.is_background()
        && sent.handling == Handling::Caught
        && sent.sent_by() == Some(sent.target())
    {
        context.gather([sent.process.pid.0, 0, 0], SETTLE, [sent.clone()], judge);
    }
}

fn judge(context: &mut Context<'_>, batch: Vec<Signalling>) {
    let (model, sent) = (context.model, batch[0].clone());
    let who = sent.target();
    if !model.recall(who, sent.at).stopped().is_no() {
        return;
    }
    if batch.len() < ROUNDS {
        if context.may_wait(sent.at, GRACE) {
            context.gather([who.pid.0, 0, 0], SETTLE, batch, judge);
        }
        return;
    }
    context.report(
        Draft::new(sent.at, &sent.process)
            .severity(Severity::Error)
            .culprit(who)
            .subjects([who])
            .evidence(batch.iter().map(|sent| sent.at))
            .times(batch.len())
            .say(format!(
                "{who} {} while in the background, again and again.",
                words::access(sent.origin, sent.request)
            ))
            .say(format!(
                "Each try brings {}, which should stop it; but it catches the signal and tries \
                 again.",
                sent.signal
            ))
            .hint(format!(
                "have {} leave {} at its default, or run it in the foreground, or redirect its \
                 streams.",
                who.comm, sent.signal
            )),
    );
}

use super::{Context, Draft, Rule, SETTLE, Seen, words};
use crate::{
    model::{Change, Signalling},
    trace::event::{Handling, Origin},
};

pub const RULE: Rule = Rule {
    kind: "signal-hit-ancestor",
    summary: "A signal to a group hit the sender's own parent",
    symptoms: &["the test runner, make or the CI job dies with \"Terminated\" or exit 143"],
    rule: "A process sent a terminating signal to its own group (`kill 0`), to another group or \
           to everyone (`kill -1`), and one of its ancestors was among the recipients. Without \
           job control, a script shares its group with whatever started it. The culprit is the \
           sender, and the subjects are the ancestors hit. Ancestors that ignore the signal do \
           not count.",
    example: "sh -c 'sh -c \"kill 0\"; echo survived'",
    cures: &[
        "Signal the children by pid, and check that the pid is above 0.",
        "Or put the children in a group of their own, and signal that. Touching the terminal \
         then stops them, and they miss Ctrl-C.",
    ],
    observe,
};

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    let model = context.model;
    if let Seen::Change(Change::Sent(sent)) = seen
        && sent.origin == Origin::Process
        && sent.is_group_wide()
        && sent.signal.terminates()
        && sent.handling != Handling::Ignored
        && !sent.process.ended
        && let Some(sender) = sent.sent_by().and_then(|sender| model.find(sender))
        // An untraced ancestor is known only as the parent of the topmost traced one.
        && model.ancestors(sender).chain([sender]).any(|line| {
            line.who == sent.target() && line.who != sender.who || sent.process.outside && line.ppid == sent.process.pid
        })
    {
        context.gather(
            [sender.who.pid.0, sent.signal.0, 0],
            SETTLE,
            [sent.clone()],
            judge,
        );
    }
}

fn judge(context: &mut Context<'_>, batch: Vec<Signalling>) {
    let (model, sent) = (context.model, &batch[0]);
    let Some(sender) = sent.sender else { return };
    let aim = match sent.aim {
        Some(0) => format!("its own group {} (kill 0)", sender.pgid),
        Some(-1) => "every process that it may signal (kill -1)".into(),
        _ => format!("group {}", sent.process.pgid),
    };
    context.report(
        Draft::new(sent.at, &sender)
            .culprit(sender.who())
            .subjects(batch.iter().map(|sent| sent.target()))
            .evidence(batch.iter().map(|sent| sent.at))
            .say(format!(
                "{} sent {} to {aim}, which includes the processes that started it:",
                sender.who(),
                sent.signal
            ))
            .say(format!(
                "{}.",
                words::clauses(batch.iter().map(|sent| words::fate(model, sent)))
            ))
            .hint(format!(
                "have {} signal its children by pid (and check that the pid is above 0), or \
                 start them in a group of their own and signal that. Such a group misses Ctrl-C, \
                 and touching the terminal stops it.",
                sender.comm
            )),
    );
}

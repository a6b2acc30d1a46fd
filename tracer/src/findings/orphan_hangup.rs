use super::{Context, Draft, Rule, SETTLE, Seen, words};
use crate::{
    model::{Change, Model, Sent, Signalling},
    trace::{Signal, Stamp, event::Origin},
};

pub const RULE: Rule = Rule {
    kind: "orphan-hangup",
    summary: "The kernel hung up a job that was orphaned while stopped",
    symptoms: &["\"Hangup\" or exit 129, with the terminal still open"],
    rule: "When an exit orphans a process group in which any member is stopped, nobody is left \
           to continue that member. The kernel then sends the group SIGHUP and SIGCONT, and \
           SIGHUP kills those that do not handle it; on most kernels that includes running \
           members. The culprit is the process that exited, and the subjects are the recipients.",
    example: "sh -c 'sleep 60 & kill -STOP $!; sleep 0.1'",
    cures: &[
        "Continue or end stopped children, and wait for them, before the parent exits.",
        "Keep a process that is stopped on purpose in a group or session of its own, so that \
         the hangup cannot reach the others.",
    ],
    observe,
};

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    if let Seen::Change(Change::Sent(sent)) = seen
        && sent.origin == Origin::OrphanedGroup
        && !sent.process.ended
    {
        context.gather(
            [
                sent.process.pgid.0,
                sent.sender.map_or(0, |sender| sender.pid.0),
                0,
            ],
            SETTLE,
            [sent.clone()],
            judge,
        );
    }
}

/// Who was stopped when the hangup came, and by what.
fn stop(model: &Model, sent: &Sent) -> Option<(String, Option<Stamp>)> {
    match model.recall_all(sent.target()).stopped_at(sent.at).yes() {
        Some(cause) => Some((
            format!(
                "{} was stopped by {} {}",
                sent.target(),
                cause.signal,
                words::source(cause.before_reraise())
            ),
            Some(cause.at),
        )),
        None => sent.process.stopped.then(|| {
            (
                format!(
                    "{} was stopped (the trace does not show by whom)",
                    sent.target()
                ),
                None,
            )
        }),
    }
}

fn judge(context: &mut Context<'_>, mut batch: Vec<Signalling>) {
    // Some kernels spare running members the SIGHUP, so each fate is told from what really came.
    batch.sort_by_key(|sent| sent.signal != Signal::SIGHUP);
    let mut listed = rustc_hash::FxHashSet::default();
    batch.retain(|sent| listed.insert(sent.target().key()));
    let (model, first) = (context.model, &batch[0]);
    let fate = |sent: &Signalling| match sent.signal {
        Signal::SIGHUP => words::fate(model, sent),
        _ => format!("{} got only SIGCONT", sent.target()),
    };
    let stops: Vec<_> = batch.iter().filter_map(|sent| stop(model, sent)).collect();
    let stopped = if stops.is_empty() {
        "a member was stopped".into()
    } else {
        words::list(stops.iter().map(|(text, _)| text))
    };
    let exiter = first
        .sent_by()
        .map_or("Its last tie".into(), |who| who.to_string());
    let exit = first
        .sent_by()
        .and_then(|who| Some(model.find(who)?.end.as_ref()?.at));
    context.report(
        Draft::new(first.at, &first.process)
            .tty(first.tty)
            .culprit(first.sent_by())
            .subjects(batch.iter().map(|sent| sent.target()))
            .evidence(
                batch
                    .iter()
                    .map(|sent| sent.at)
                    .chain(exit)
                    .chain(stops.iter().filter_map(|(_, at)| *at)),
            )
            .say(format!(
                "{exiter} exited and left group {} with no parent in its session, while {stopped}.",
                first.process.pgid
            ))
            .say(format!(
                "Nobody could continue that job, so the kernel sent it SIGHUP and SIGCONT: {}.",
                words::clauses(batch.iter().map(fate))
            ))
            .hint(format!(
                "have {exiter} continue or end its stopped children, and wait for them, before \
                 it exits."
            )),
    );
}

use super::{Context, Draft, Rule, SETTLE, Seen, words};
use crate::model::{Change, Cut, Model, Signalling};

pub const RULE: Rule = Rule {
    kind: "stop-discarded",
    summary: "A stop signal did nothing, as the group is orphaned",
    symptoms: &["Ctrl-Z does nothing, or the program redraws and goes on"],
    rule: "The kernel discards SIGTSTP, SIGTTIN and SIGTTOU in an orphaned group, because no \
           shell could continue it. That is the state of a program that runs straight under `ssh \
           -t`, tmux or `docker run -it`, or after `setsid`. The culprit orphaned the group or \
           called `setsid`, and the subjects are the targets.",
    example: "setsid --wait sh -c 'kill -TSTP $$'",
    cures: &[
        "Start the program from a shell with job control.",
        "Use `setpgid` in place of `setsid`, and keep the parent alive.",
        "SIGSTOP always stops, but then somebody must send SIGCONT.",
    ],
    observe,
};

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    if let Seen::Change(Change::Discarded {
        process,
        cause: Some(cause),
    }) = seen
        && cause.signal.stops()
        && !(Model::is_init(process.who())
            && context
                .model
                .group(process.pgid)
                .is_some_and(|group| !group.orphaned))
    {
        context.gather([process.pgid.0, 0, 0], SETTLE, [cause.clone()], judge);
    }
}

fn judge(context: &mut Context<'_>, batch: Vec<Signalling>) {
    let (model, sent) = (context.model, &batch[0]);
    let (pgid, sid, root) = (sent.process.pgid, sent.process.sid, sent.before_reraise());
    let (culprit, at, why) = match model.group(pgid).and_then(|group| group.cut) {
        Some(cut) if pgid.0 != sid.0 => (
            cut.act().map(|act| act.by),
            Cut::act(cut).map(|act| act.at),
            format!(", since {}", words::cut(cut)),
        ),
        // Only `setsid` makes a session, and its caller leads it.
        _ if pgid.0 == sid.0 => {
            let made = model.session(sid).and_then(|session| session.made);
            let leader = made
                .map(|made| made.by)
                .or(model.latest(sid.leader()).map(|leader| leader.who));
            let why = leader.map(|leader| {
                let leader = words::actor(model, leader);
                format!(
                    ": {leader} started a session with setsid, and there is no shell above it \
                     there"
                )
            });
            (leader, made.map(|made| made.at), why.unwrap_or_default())
        }
        _ => (
            None,
            None,
            ", by something that the trace did not see".into(),
        ),
    };
    let targets: Vec<_> = batch.iter().map(|sent| sent.target()).collect();
    context.report(
        Draft::new(sent.at, &sent.process)
            .culprit(culprit)
            .evidence(batch.iter().map(|sent| sent.at).chain(at))
            .say(format!(
                "{} {} did not stop {}.",
                sent.signal,
                words::source(root),
                words::list(&targets)
            ))
            .say(format!(
                "The kernel discards it because group {pgid} is orphaned{why}."
            ))
            .subjects(targets)
            .hint(
                "start the program from a shell with job control, without setsid and with its \
                 parent alive. SIGSTOP would stop it, but nobody would continue it.",
            ),
    );
}

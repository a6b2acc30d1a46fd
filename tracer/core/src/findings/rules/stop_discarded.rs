use crate::{
    event::{Stamp, View, Who},
    findings::{Addressee, Context, Diagnosis, Draft, Rule, Topic},
    limits::SETTLE,
    model::{Change, Model, OrphanedBy, SharedSent},
    words,
};

pub const RULE: Rule = Rule {
    kind: "stop-discarded",
    causes: &[],
    summary: "A stop signal had no effect, because the group is orphaned",
    symptoms: &["Ctrl-Z does nothing, or the program redraws and continues"],
    rule: "The kernel discards SIGTSTP, SIGTTIN and SIGTTOU in an orphaned group, because no shell \
           could continue the group. A program is in such a group after `setsid`. The same is true \
           if it runs directly under `ssh -t`, tmux or `docker run -it`. The culprit orphaned the \
           group or called `setsid`. The subjects are the targets of the signal.",
    example: "setsid --wait sh -c 'kill -TSTP $$'",
    cures: &[
        "Start the program from a shell with job control.",
        "Use `setpgid` instead of `setsid`, and keep the parent alive.",
        "SIGSTOP also stops an orphaned group, but you must then send SIGCONT yourself.",
    ],
    on_event: None,
    on_change: Some(on_change),
};

enum Orphanhood {
    OrphanedBy(OrphanedBy),
    /// It is the first group of its session, which has no shell above it.
    SessionLeader {
        leader: Option<Who>,
        setsid: Option<Stamp>,
    },
    Unseen,
}

struct Discard {
    signals: Vec<SharedSent>,
    orphanhood: Orphanhood,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let Change::Discarded {
        process,
        cause: Some(cause),
    } = change
    else {
        return;
    };
    let is_tied = context
        .model
        .group(process.pgid)
        .is_some_and(|group| !group.orphaned);
    if !cause.signal.stops() || Model::is_init(process.who()) && is_tied {
        return;
    }
    context.collect(
        Topic::Group(process.pgid),
        cause,
        SETTLE,
        |context, signals| {
            let orphanhood = orphanhood(context.model, &signals[0].process);
            context.report(Some(Discard {
                signals,
                orphanhood,
            }));
        },
    );
}

fn orphanhood(model: &Model, member: &View) -> Orphanhood {
    if member.pgid.leader() != member.sid.leader() {
        let cut = model.group(member.pgid).and_then(|group| group.cut);
        return cut.map_or(Orphanhood::Unseen, Orphanhood::OrphanedBy);
    }
    let made = model.session(member.sid).and_then(|session| session.made);
    // Only `setsid` makes a session, and its caller leads it.
    let leader = model.latest(member.sid.leader()).map(|leader| leader.who);
    Orphanhood::SessionLeader {
        leader: made.map(|made| made.by).or(leader),
        setsid: made.map(|made| made.at),
    }
}

impl Diagnosis for Discard {
    fn draft(&self, model: &Model) -> Draft {
        let first = &self.signals[0];
        let targets: Vec<_> = self.signals.iter().map(|sent| sent.target()).collect();
        let reason = format!(
            "The kernel discarded the signal, because group {} is orphaned",
            first.process.pgid
        );
        let draft = Draft::new(first.at, &first.process)
            .signals(&self.signals)
            .say(format!(
                "{} did not stop on {} {}.",
                words::list(&targets),
                first.signal,
                words::source(first.before_reraise())
            ))
            .subjects(targets)
            .addressed_to(Addressee::StartOf(first.target()))
            .hint(format!(
                "start {} from a shell with job control, without setsid, and keep its parent \
                 alive. SIGSTOP would stop it, but you must then send SIGCONT yourself.",
                words::program(model, first.target())
            ));
        match self.orphanhood {
            Orphanhood::OrphanedBy(cut) => draft
                .culprit(cut.act().map(|act| act.by))
                .evidence(cut.act().map(|act| act.at))
                .say(format!(
                    "{reason}. It became orphaned when {}.",
                    words::cut(cut)
                )),
            Orphanhood::SessionLeader {
                leader: Some(leader),
                setsid,
            } => draft.culprit(leader).evidence(setsid).say(format!(
                "{reason}. {} started a new session with setsid, so no shell controls the group.",
                words::actor(model, leader)
            )),
            Orphanhood::SessionLeader { leader: None, .. } => draft.say(format!("{reason}.")),
            Orphanhood::Unseen => draft.say(format!(
                "{reason}. The trace does not show how that happened."
            )),
        }
    }
}

use super::{Context, Draft, Rule, SETTLE, Seen, Wait, words};
use crate::{
    model::{Change, Cut, Sent},
    trace::event::Origin,
};

pub const RULE: Rule = Rule {
    kind: "orphaned-group",
    summary: "A job lost its last link to the shell",
    symptoms: &["`jobs` no longer lists something that still runs"],
    rule: "A process group is the set of processes that a shell treats as one job. It is tied \
           to its session while a live member has a parent in another group of that session. \
           When an exit, a `setsid` or a `setpgid` cuts the last tie, the group is orphaned: no \
           shell will continue it, so the kernel discards its stop signals and fails its \
           terminal reads. The culprit cut the tie, and the subjects are the members. This is \
           always `info`.",
    example: "sh -c 'sleep 5 &'",
    cures: &[
        "Have the parent wait for its children before it exits.",
        "If they are meant to live on, start them with `setsid` and redirect all three streams. \
         They then get no Ctrl-C and cannot open /dev/tty.",
    ],
    observe,
};

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    let Seen::Change(&Change::Orphaned { pgid, cut }) = seen else {
        return;
    };
    let (at, members) = (context.model.now(), context.model.live_members(pgid));
    let Some(draft) = members.first().map(|member| Draft::about(at, member)) else {
        return;
    };
    let (sid, members) = (members[0].sid, words::whos(members));
    context.after(Wait::For(SETTLE), move |context| {
        let model = context.model;
        // The call that cut the tie may have been reported only since.
        let cut = if let Cut::Unseen(_) = cut {
            model.group(pgid).and_then(|group| group.cut).unwrap_or(cut)
        } else {
            cut
        };
        let known = || members.iter().filter_map(|member| model.find(*member));
        // When one signal kills a whole job, somebody has to go first.
        let doomed = known().filter(|member| {
            member
                .end
                .as_ref()
                .is_some_and(|end| end.cause.as_ref().is_some_and(|cause| cause.at < at))
        });
        if doomed.count() == members.len() {
            return;
        }
        // Either of these is a finding of its own, which tells of the orphaning too.
        let by_orphaning = |sent: &Sent| sent.origin == Origin::OrphanedGroup;
        let hung_up = members.iter().any(|member| {
            model
                .recall(*member, at)
                .got_such(|_| true, by_orphaning)
                .is_yes()
        });
        let refused = members
            .iter()
            .any(|member| model.recall(*member, at).refused().is_yes());
        let matters = known().any(|member| member.is_alive() && member.tty.is_some());
        let members: Vec<_> = members
            .iter()
            .map(|member| model.renamed(*member))
            .collect();
        context.report(
            draft
                .info_if(true)
                .routine_if(hung_up || refused || !matters)
                .tty(model.session(sid).and_then(|session| session.last_tty))
                .culprit(cut.act().map(|act| act.by))
                .evidence(cut.act().map(|act| act.at))
                .say(format!(
                    "{}, which orphaned group {pgid}: {}.",
                    words::cut(cut),
                    words::list(&members)
                ))
                .say(
                    "No shell can resume that job now, so Ctrl-Z will not stop it and its \
                     background reads will fail."
                        .to_owned(),
                )
                .subjects(members)
                .hint(
                    "make the parent wait for its children; or, if they should live on, start \
                     them with setsid and redirected streams.",
                ),
        );
    });
}

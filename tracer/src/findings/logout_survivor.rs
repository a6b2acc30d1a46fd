use super::{Context, Draft, GRACE, Rule, Seen, Wait, words};
use crate::{
    model::{Answer, Change, Handled, Model, Process, State},
    trace::{Signal, Stamp, event::Handling},
};

pub const RULE: Rule = Rule {
    kind: "logout-survivor",
    summary: "Processes outlived their login session",
    symptoms: &["processes pile up after logout", "ssh hangs at `exit`"],
    rule: "A second after the leader of a terminal's session ended, other members were still \
           alive. The kernel hangs up only the foreground job, and most shells pass SIGHUP on \
           only when they get it themselves. The message says why each was spared. The culprit \
           is the leader. It is `info`, since `nohup` and `disown` mean it, unless a survivor is \
           stopped.",
    example: "script -qc \"bash -mc 'sleep 5 &'\" /dev/null",
    cures: &[
        "To end them at logout, set `shopt -s huponexit` in bash, or `KillUserProcesses=yes` \
         for logind.",
        "To keep them, redirect their streams, or use tmux or `systemd-run`.",
    ],
    observe,
};

fn why_spared(model: &Model, process: &Process, since: Stamp) -> String {
    let reason = match model
        .recall(process.who, since)
        .got(|signal| signal == Signal::SIGHUP)
    {
        Answer::Yes(sent) => match model.handled(sent) {
            Answer::Yes(Handled::Caught(_)) => "caught SIGHUP",
            Answer::Yes(Handled::Took(_)) => "took SIGHUP with sigwait or a signalfd",
            _ if sent.handling == Handling::Ignored => "ignores SIGHUP",
            _ if sent.blocked => "blocks SIGHUP",
            Answer::No => "has SIGHUP waiting",
            Answer::Unknown => "was sent SIGHUP",
        },
        Answer::No if process.nohup.is_some() => "runs under nohup and was sent no SIGHUP",
        Answer::No => "was in the background and was sent no SIGHUP",
        Answer::Unknown => "is not known to have been sent SIGHUP",
    };
    format!(
        "{} {reason}{}",
        process.who,
        if process.state == State::Stopped {
            " (it is stopped)"
        } else {
            ""
        }
    )
}

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    let Seen::Change(&Change::Ended { who, .. }) = seen else {
        return;
    };
    let (model, sid, at) = (context.model, who.pid.as_session(), context.model.now());
    let Some((session, tty)) = model
        .session(sid)
        .and_then(|session| Some((session, session.last_tty?)))
    else {
        return;
    };
    if session
        .groups
        .iter()
        .all(|pgid| model.group(*pgid).is_none_or(|group| group.live == 0))
    {
        return;
    }
    // A hangup reaches the leader first, which may pass it on before it exits.
    let since = session
        .hangup
        .as_ref()
        .map_or(at, |hangup| hangup.at)
        .earlier_by(GRACE);
    context.after(Wait::Grace, move |context| {
        let model = context.model;
        let groups = model
            .session(sid)
            .into_iter()
            .flat_map(|session| &session.groups);
        let survivors: Vec<_> = groups.flat_map(|pgid| model.live_members(*pgid)).collect();
        let Some(first) = survivors.first() else {
            return;
        };
        let (older, younger): (Vec<&Process>, Vec<_>) = survivors
            .iter()
            .partition(|process| process.born.is_none_or(|born| born < at));
        let reasons = older
            .into_iter()
            .map(|process| why_spared(model, process, since))
            .chain(
                younger
                    .iter()
                    .map(|process| format!("{} started afterwards", process.who)),
            );
        context.report(
            Draft::placed(at, first.pgid, sid, Some(tty))
                .info_if(
                    survivors
                        .iter()
                        .all(|survivor| survivor.state != State::Stopped),
                )
                .culprit(who)
                .subjects(words::whos(survivors.iter().copied()))
                .say(format!(
                    "{who}, which led the session on {tty}, has ended, and some of its \
                     processes live on:"
                ))
                .say(format!("{}.", words::clauses(reasons)))
                .hint(
                    "to end them at logout, have the shell send its jobs SIGHUP (bash: shopt -s \
                     huponexit); to keep them, redirect their streams or use tmux.",
                ),
        );
    });
}

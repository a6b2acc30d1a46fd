use super::{Context, Draft, Rule, SETTLE, Seen, Wait, words};
use crate::{
    model::{Change, Model, Sent, Signalling, State},
    trace::{Request, Span, View, event::Origin},
};

pub const RULE: Rule = Rule {
    kind: "background-stop",
    summary: "Touching the terminal stopped a background job",
    symptoms: &[
        "\"suspended (tty input)\", \"suspended (tty output)\", \"Stopped\"",
        "a command hangs under `timeout`, make or a test runner",
    ],
    rule: "Only the foreground job may read the terminal (`read`), change its settings \
           (`ioctl`) or, after `stty tostop`, write to it (`write`). If a process in another \
           group tries, the kernel stops that whole group with SIGTTIN or SIGTTOU. The culprit \
           touched the terminal, and the subjects are all that stopped. It is `info` if the job \
           is handed the terminal and continued at once, as sudo does.",
    example: "cat &",
    cures: &[
        "Give the program another stdin (`</dev/null`), or turn off its prompt.",
        "Keep it in the foreground group (`timeout --foreground`), or hand its group the \
         terminal with `tcsetpgrp`.",
        "`setsid` ends the stops too, but the program then gets no Ctrl-C and cannot open \
         /dev/tty.",
    ],
    observe,
};

/// How long a supervisor that has yet to hand its terminal to anyone is given to do so.
const SUPERVISOR: Span = Span::millis(300);

fn key(toucher: &View) -> [u32; 3] {
    [toucher.pgid.0, 0, 0]
}

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    let sent = match seen {
        Seen::Change(Change::Sent(sent)) if sent.takes_effect() && !sent.process.stopped => sent,
        // This one had it blocked, or caught it and then stopped itself.
        Seen::Change(Change::Stopped {
            cause: Some(cause), ..
        }) if cause.blocked || cause.is_self_sent() => cause
            .because
            .as_ref()
            .filter(|_| cause.is_self_sent())
            .unwrap_or(cause),
        _ => return,
    };
    if sent.origin.is_background() {
        context.gather(key(&sent.process), SETTLE, [sent.clone()], judge);
    }
}

/// False if SIGCONT or death came before the stop could.
fn stopped(model: &Model, sent: &Sent) -> bool {
    model.find(sent.target()).is_none_or(|target| {
        let in_foreground = model
            .session(target.sid)
            .is_some_and(|session| session.foreground == Some(target.pgid));
        target.is_alive() && !in_foreground || model.recall(target.who, sent.at).stopped().is_yes()
    })
}

fn hint(model: &Model, sent: &Sent, toucher: &View) -> String {
    let name = toucher.comm;
    let leader = model.latest(toucher.pgid.leader());
    let by_a_shell = leader
        .and_then(|leader| model.process(leader.ppid))
        .is_some_and(|parent| parent.manages_jobs || parent.leads_session());
    match (sent.origin, sent.request) {
        (Origin::BackgroundWrite, _) => {
            format!(
                "redirect the output of {name}, or allow background writes with `stty -tostop`."
            )
        }
        (_, Some(Request::TIOCSPGRP)) => {
            format!("have {name} ignore or block SIGTTOU while it calls tcsetpgrp.")
        }
        _ if by_a_shell => {
            format!(
                "type `fg` to let it go on; to run it in the background, give {name} another \
                 stdin (</dev/null)."
            )
        }
        _ => format!(
            "give {name} another stdin (</dev/null), or keep it in the foreground group, or \
             hand its group the terminal with tcsetpgrp. setsid also ends the stop, but takes \
             away Ctrl-C and /dev/tty."
        ),
    }
}

fn judge(context: &mut Context<'_>, mut batch: Vec<Signalling>) {
    let (model, first) = (context.model, batch[0].clone());
    let Some(toucher) = first.sender else { return };
    batch.retain(|sent| stopped(model, sent));
    let mut subjects: Vec<_> = batch.iter().map(|sent| sent.target()).collect();
    subjects.sort_by_key(|who| (who.start, who.pid));
    subjects.dedup();
    let whom = match subjects[..] {
        [] => return,
        [only] if only == toucher.who() => format!("it (group {})", toucher.pgid),
        _ => format!(
            "its whole group {}: {}",
            toucher.pgid,
            words::list(&subjects)
        ),
    };
    let owner = toucher.foreground.map(|owner| {
        let leader_ended = model
            .latest(owner.leader())
            .and_then(|leader| leader.end.as_ref())
            .is_some_and(|end| end.at < first.at);
        let ended = leader_ended && model.group(owner).is_none_or(|group| group.live == 0);
        format!(
            "The terminal belonged to {}{}.",
            words::group(model, owner),
            if ended { ", which had ended" } else { "" }
        )
    });
    let made = model.group(toucher.pgid).and_then(|group| group.made);
    let action = words::access(first.origin, first.request);
    let draft = Draft::new(first.at, &toucher)
        .cause(match first.origin {
            Origin::BackgroundRead => "read",
            Origin::BackgroundWrite => "write",
            _ => "ioctl",
        })
        .culprit(toucher.who())
        .subjects(subjects)
        .evidence(
            batch
                .iter()
                .map(|sent| sent.at)
                .chain(made.map(|made| made.at)),
        )
        .explained_by(first.at)
        .say(format!(
            "{} {action} while in the background, so {} stopped {whom}.",
            toucher.who(),
            first.signal
        ))
        .say(words::making(model, toucher.pgid, first.at.time))
        .say(owner)
        .hint(hint(model, &first, &toucher));
    await_supervisor(context, draft, first);
}

/// sudo starts its command in the background, and hands the terminal over at the first stop.
fn await_supervisor(context: &mut Context<'_>, draft: Draft, sent: Signalling) {
    let session = context.model.session(sent.process.sid);
    let mut handovers = session.into_iter().flat_map(|session| &session.handovers);
    let handed_over =
        handovers.any(|handover| handover.at > sent.at && handover.to == sent.process.pgid);
    let still_stopped = context
        .model
        .alive(sent.target())
        .is_some_and(|target| target.state == State::Stopped);
    let unproven = session.is_some_and(|session| session.made.is_some() && !session.managed);
    if still_stopped && (handed_over || unproven) && context.may_wait(sent.at, SUPERVISOR) {
        context.after(Wait::For(SETTLE), move |context| {
            await_supervisor(context, draft, sent)
        });
    } else if handed_over && still_stopped {
        context.report(draft.hint("its group has the terminal now, and needs SIGCONT to go on."));
    } else {
        context.report(draft.routine_if(handed_over));
    }
}

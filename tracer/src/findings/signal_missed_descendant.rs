use super::{Context, Draft, GRACE, Rule, Seen, Wait, words};
use crate::{
    model::{Change, Model, Process, Sent},
    trace::{Signal, Who, event::Origin},
};

pub const RULE: Rule = Rule {
    kind: "signal-missed-descendant",
    summary: "A signal ended a process and missed its children",
    symptoms: &[
        "children survive Ctrl-C or `kill`",
        "\"address already in use\" on the next start",
    ],
    rule: "Ctrl-C or a terminating signal ended a process, and a second later its descendants \
           live on without having been signalled. Either the signal went to a group that they \
           had left (`left-group`), or it went to that one process, which did not pass it on \
           (`not-forwarded`). The culprit is the ancestor that ended, and the subjects are the \
           survivors. It is `info` when a daemon leaves sessions of their own behind, as sshd \
           does on purpose, and for descendants that had already become daemons.",
    example: "sh -c 'sleep 5; true' & sleep 0.2; kill $!",
    cures: &[
        "In a wrapper script, start the program with `exec`.",
        "Catch the signal, pass it on, and wait for the children.",
        "Signal the whole group (`kill -- -PGID`). Giving the children a group of their own \
         makes that possible, but they are then in the background: they miss Ctrl-C, and \
         touching the terminal stops them.",
    ],
    observe,
};

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    let Seen::Change(Change::Ended { who, children }) = seen else {
        return;
    };
    let Some(ended) = context
        .model
        .find(*who)
        .filter(|ended| !ended.strays.is_empty())
    else {
        return;
    };
    let Some(cause) = ended.end.as_ref().and_then(|end| end.cause.clone()) else {
        return;
    };
    let sent = cause.before_reraise();
    // Who outlives a hangup is another finding, and a process that signals itself means to end.
    let aimed = matches!(sent.origin, Origin::Process | Origin::Keyboard) && !sent.is_self_sent();
    if aimed && sent.signal.terminates() && sent.hangup().is_none() {
        let (ended, children) = (ended.clone(), [&children[..], &ended.strays].concat());
        context.after(Wait::Grace, move |context| {
            judge(context, &ended, cause.before_reraise(), &children)
        });
    }
}

/// Below a process that did get a signal, passing it on is that process's business.
fn survivors<'a>(model: &'a Model, sent: &Sent, children: &[Who]) -> Vec<&'a Process> {
    let missed = |process: &&Process| {
        let told = model
            .recall(process.who, sent.at.earlier_by(GRACE))
            .got(Signal::terminates);
        // Whoever did the killing, or was started in answer to it, is meant to live.
        let meant =
            Some(process.who) == sent.sent_by() || process.born.is_some_and(|born| born > sent.at);
        process.is_alive() && told.is_no() && !meant
    };
    let gone = children
        .iter()
        .filter_map(|child| model.find(*child))
        .filter(|child| !child.is_alive() && !child.was_terminated());
    let left = children
        .iter()
        .chain(gone.flat_map(|child| &child.strays))
        .filter_map(|who| model.alive(*who));
    let mut listed = rustc_hash::FxHashSet::default();
    let mut found: Vec<_> = left
        .filter(missed)
        .filter(|process| listed.insert(process.who.pid))
        .collect();
    let mut next = 0;
    while let Some(parent) = found.get(next) {
        found.extend(
            model
                .children(parent.who.pid)
                .into_iter()
                .filter(missed)
                .filter(|child| listed.insert(child.who.pid)),
        );
        next += 1;
    }
    found
}

/// It had both left the session and lost its parent before the signal.
fn had_daemonised(model: &Model, process: &Process, ended: &Process, sent: &Sent) -> bool {
    let was_adopted = |process: &Process| {
        model
            .recall_all(process.who)
            .adopted_before(sent.at)
            .is_yes()
    };
    let mut line = [process]
        .into_iter()
        .chain(model.ancestors(process))
        .take_while(|link| link.who != ended.who);
    process.sid != ended.sid && line.any(was_adopted)
}

fn judge(context: &mut Context<'_>, ended: &Process, sent: &Sent, children: &[Who]) {
    let (model, who, signal) = (context.model, ended.who, sent.signal);
    let (daemons, others): (Vec<_>, Vec<_>) = survivors(model, sent, children)
        .into_iter()
        .partition(|survivor| had_daemonised(model, survivor, ended, sent));
    let only_daemons = others.is_empty();
    let survivors = if only_daemons { daemons } else { others };
    let Some(first) = survivors.first() else {
        return;
    };
    let detached = survivors.iter().all(|survivor| survivor.sid != ended.sid);
    let is_daemon = ended.tty.is_none() && ended.leads_session() && !sent.is_group_wide();
    let draft = Draft::new(sent.at, &sent.process)
        .info_if(
            detached
                && is_daemon
                && survivors
                    .iter()
                    .all(|survivor| survivor.tty.is_some() || survivor.who.comm == who.comm),
        )
        .routine_if(only_daemons)
        .culprit(who)
        .subjects(words::whos(survivors.iter().copied()))
        .evidence(ended.end.as_ref().map(|end| end.at))
        .say(format!(
            "{signal} {} ended {who}, but {} never got it and lived on.",
            words::source(sent),
            words::list(words::whos(survivors.iter().copied()))
        ));
    let draft = if sent.is_group_wide() && first.pgid != sent.process.pgid {
        let how = if first.sid == ended.sid {
            format!("was in group {}", first.pgid)
        } else {
            "had left it with setsid".into()
        };
        draft
            .cause("left-group")
            .evidence(
                model
                    .group(first.pgid)
                    .and_then(|group| group.made)
                    .map(|made| made.at),
            )
            .say(format!(
                "The signal went to group {}, and {} {how}.",
                sent.process.pgid, first.who
            ))
            .hint(format!(
                "start {} in its parent's group (no setsid, setpgid or \"detached\" option), or \
                 have {} catch {signal}, send it on to that group, and wait.",
                first.who.comm, who.comm
            ))
    } else if signal == Signal::SIGKILL {
        draft
            .cause("not-forwarded")
            .say("It went to that one process, and SIGKILL cannot be passed on.".to_owned())
            .hint(
                "send SIGTERM first, or kill the whole group (kill -KILL -- -PGID). A new group \
                 for that purpose is in the background: it misses Ctrl-C, and touching the \
                 terminal stops it.",
            )
    } else {
        draft
            .cause("not-forwarded")
            .say("It went to that one process, which did not pass it on.".to_owned())
            .hint(format!(
                "if {0} is a wrapper, start the program with exec; else have {0} catch {signal} \
                 and pass it on. Signalling the group (kill -- -PGID) works too, but a new group \
                 misses Ctrl-C, and touching the terminal stops it.",
                who.comm
            ))
    };
    context.report(draft);
}

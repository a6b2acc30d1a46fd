use super::{Context, Diagnosis, Draft, Rule, limits::GRACE, words};
use crate::{
    model::{Change, Model, Process, Sent, SharedSent},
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
    on_event: None,
    on_change: Some(on_change),
};

struct Miss {
    ended: Process,
    cause: SharedSent,
    survivors: Vec<Process>,
    /// All of them had become daemons before the signal.
    only_daemons: bool,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let Change::Ended { who, children } = change else {
        return;
    };
    let Some(ended) = context.model.find(*who) else {
        return;
    };
    let Some(cause) = ended.end.as_ref().and_then(|end| end.cause.clone()) else {
        return;
    };
    let sent = cause.before_reraise();
    // Who outlives a hangup is another finding, and a process that signals itself means to end.
    let aimed = matches!(sent.origin, Origin::Process | Origin::Keyboard) && !sent.is_self_sent();
    if ended.strays.is_empty() || !aimed || !sent.signal.terminates() || sent.hangup().is_some() {
        return;
    }
    let left = [&children[..], &ended.strays].concat();
    let ended = ended.clone();
    context.unless_mended(GRACE, move |model| check(model, &ended, &cause, &left));
}

fn check(model: &Model, ended: &Process, cause: &SharedSent, left: &[Who]) -> Option<Miss> {
    let sent = cause.before_reraise();
    let was_missed = |process: &Process| {
        let told = model
            .recall(process.who, sent.at.earlier_by(GRACE))
            .got(Signal::terminates);
        // Whoever did the killing, or was started in answer to it, is meant to live.
        let meant = Some(process.who) == sent.sent_by() || process.born > Some(sent.at);
        told.is_no() && !meant
    };
    // Below a process that did get a signal, passing it on is that process's business.
    let missed = model.survivors(left, was_missed).into_iter().cloned();
    let (daemons, others): (Vec<_>, Vec<_>) =
        missed.partition(|survivor| had_daemonised(model, survivor, ended, sent));
    let only_daemons = others.is_empty();
    let survivors = if only_daemons { daemons } else { others };
    if survivors.is_empty() {
        return None;
    }
    Some(Miss {
        ended: ended.clone(),
        cause: cause.clone(),
        survivors,
        only_daemons,
    })
}

/// It had both left the session and lost its parent before the signal.
fn had_daemonised(model: &Model, process: &Process, ended: &Process, sent: &Sent) -> bool {
    let was_adopted = |link: &Process| model.recall_all(link.who).adopted_before(sent.at).is_yes();
    let line = [process].into_iter().chain(model.ancestors(process));
    process.sid != ended.sid
        && line
            .take_while(|link| link.who != ended.who)
            .any(was_adopted)
}

impl Miss {
    /// As sshd, which leaves its logins and the copies of itself that serve them.
    fn is_server_leaving_sessions(&self) -> bool {
        let ended = &self.ended;
        let is_daemon = ended.tty.is_none()
            && ended.leads_session()
            && !self.cause.before_reraise().is_group_wide();
        let is_client_session = |survivor: &Process| {
            survivor.sid != ended.sid
                && (survivor.tty.is_some() || survivor.who.comm == ended.who.comm)
        };
        is_daemon && self.survivors.iter().all(is_client_session)
    }

    fn left_group(&self, model: &Model, draft: Draft) -> Draft {
        let first = &self.survivors[0];
        let sent = self.cause.before_reraise();
        let how = if first.sid == self.ended.sid {
            format!("was in group {}", first.pgid)
        } else {
            "had left it with setsid".into()
        };
        let made = model.group(first.pgid).and_then(|group| group.made);
        draft
            .cause("left-group")
            .evidence(made.map(|made| made.at))
            .say(format!(
                "The signal went to group {}, and {} {how}.",
                sent.process.pgid, first.who
            ))
            .hint(format!(
                "start {} in its parent's group (no setsid, setpgid or \"detached\" option), or \
                 have {} catch {}, send it on to that group, and wait.",
                first.who.comm, self.ended.who.comm, sent.signal
            ))
    }

    fn not_forwarded(&self, draft: Draft) -> Draft {
        let draft = draft.cause("not-forwarded");
        let signal = self.cause.before_reraise().signal;
        if signal == Signal::SIGKILL {
            return draft
                .say("It went to that one process, and SIGKILL cannot be passed on.")
                .hint(
                    "send SIGTERM first, or kill the whole group (kill -KILL -- -PGID). A new \
                     group for that purpose is in the background: it misses Ctrl-C, and touching \
                     the terminal stops it.",
                );
        }
        draft
            .say("It went to that one process, which did not pass it on.")
            .hint(format!(
                "if {0} is a wrapper, start the program with exec; else have {0} catch {signal} \
                 and pass it on. Signalling the group (kill -- -PGID) works too, but a new group \
                 misses Ctrl-C, and touching the terminal stops it.",
                self.ended.who.comm
            ))
    }
}

impl Diagnosis for Miss {
    fn draft(&self, model: &Model) -> Draft {
        let (who, sent) = (self.ended.who, self.cause.before_reraise());
        let survivors = words::whos(&self.survivors);
        let draft = Draft::new(sent.at, &sent.process)
            .info_if(self.is_server_leaving_sessions())
            .routine_if(self.only_daemons)
            .culprit(who)
            .evidence(self.ended.end.as_ref().map(|end| end.at))
            .say(format!(
                "{} {} ended {who}, but {} never got it and lived on.",
                sent.signal,
                words::source(sent),
                words::list(&survivors)
            ))
            .subjects(survivors);
        if sent.is_group_wide() && self.survivors[0].pgid != sent.process.pgid {
            return self.left_group(model, draft);
        }
        self.not_forwarded(draft)
    }
}

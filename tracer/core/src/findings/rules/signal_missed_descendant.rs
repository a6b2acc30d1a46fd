use crate::{
    event::{Handling, Origin, Signal, Stream, Waiting, Who},
    explain::{self, leftovers},
    findings::{Addressee, Context, Diagnosis, Draft, Rule},
    limits::GRACE,
    model::{Change, Model, Process, SharedSent},
    words,
};

pub const RULE: Rule = Rule {
    kind: "signal-missed-descendant",
    causes: &["left-group", "not-forwarded"],
    summary: "A signal ended a process but did not reach its children",
    symptoms: &[
        "children survive Ctrl-C or `kill`",
        "\"address already in use\" on the next start",
    ],
    rule: "A process ended after Ctrl-C or a terminating signal. A second later its descendants \
           were still alive, and had got no such signal. Either the signal went to a group that \
           they were not in (`left-group`), or the process did not pass it on (`not-forwarded`). \
           The culprit is the process that ended, and the subjects are the survivors. The finding \
           is `info` if a daemon leaves other sessions running, as sshd does on purpose. It is \
           also `info` if the survivors were already daemons.",
    example: "sh -c 'sleep 5; true' & sleep 0.2; kill $!",
    cures: &[
        "In a wrapper script, start the program with `exec`.",
        "Catch the signal, pass it on, and wait for the children.",
        "Signal the whole group (`kill -s TERM -- -PGID`). For that, the children may need a group \
         of their own. They are then in the background: they get no Ctrl-C, and stop if they use \
         the terminal.",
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
    let Some(cause) = explain::exit_cause(context.model, ended).cloned() else {
        return;
    };
    let sent = cause.before_reraise();
    // Who outlives a hangup is another finding, and a process that signals itself means to end.
    let aimed = matches!(sent.origin, Origin::Process | Origin::Keyboard) && !sent.is_self_sent();
    if ended.orphans.is_empty() || !aimed || !sent.signal.terminates() || sent.hangup().is_some() {
        return;
    }
    let left = [&children[..], &leftovers::left_by(context.model, ended)].concat();
    let ended = ended.clone();
    context.unless_resolved(GRACE, move |model| check(model, &ended, &cause, &left));
}

fn check(model: &Model, ended: &Process, cause: &SharedSent, left: &[Who]) -> Option<Miss> {
    let sent = cause.before_reraise();
    let was_missed = |process: &Process| {
        let told = leftovers::was_told_to_end(model, process.who, sent.at);
        // Whoever did the killing, or was started in answer to it, is meant to live.
        let meant = Some(process.who) == sent.sent_by() || process.born > Some(sent.at);
        // A refused signal is another finding.
        let signal_was_refused = model
            .history_since(process.who, sent.at)
            .signal_was_refused()
            .is_yes();
        told.is_no() && !meant && !signal_was_refused
    };
    // Below a process that did get a signal, passing it on is that process's business.
    let missed = explain::survivors(model, left, was_missed)
        .into_iter()
        .cloned();
    let (daemons, others): (Vec<_>, Vec<_>) =
        missed.partition(|survivor| leftovers::had_daemonised(model, survivor, ended, sent.at));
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

    /// "have X pass SIGTERM on", with a catch first only if the signal killed it.
    fn pass_on(&self, model: &Model) -> String {
        let (name, signal) = (
            words::program(model, self.ended.who),
            self.cause.before_reraise().signal,
        );
        if self.cause.before_reraise().handling == Handling::Caught
            || self
                .ended
                .end
                .as_ref()
                .is_some_and(|end| end.signal.is_none())
        {
            return format!("have the handler of {name} pass {signal} on");
        }
        format!("have {name} catch {signal}, pass it on")
    }

    /// The way to pass the signal on that reaches every survivor.
    fn relay_cure(&self, model: &Model) -> String {
        let pass_on = self.pass_on(model);
        let is_child = |survivor: &Process| survivor.creator == Some(self.ended.who);
        if self.survivors.iter().all(is_child) {
            return format!("{pass_on}, and wait for its children");
        }
        if self
            .survivors
            .iter()
            .all(|survivor| survivor.pgid != self.ended.pgid)
        {
            return format!("{pass_on} to the whole group of its child (killpg), and wait");
        }
        format!(
            "start the child in a group of its own, then {pass_on} to that whole group (killpg), \
             and wait"
        )
    }

    fn left_group(&self, model: &Model, draft: Draft) -> Draft {
        let first = &self.survivors[0];
        let sent = self.cause.before_reraise();
        let how = if first.sid == self.ended.sid {
            format!("was in group {}", first.pgid)
        } else {
            "was in another session (setsid)".into()
        };
        let made = model.group(first.pgid).and_then(|group| group.made);
        let relay = match sent.signal {
            Signal::SIGKILL => String::new(),
            _ => format!(
                ". Or {} to group {} (killpg), and wait",
                self.pass_on(model),
                first.pgid
            ),
        };
        draft
            .cause("left-group")
            .evidence(made.map(|made| made.at))
            .say(format!(
                "The signal went to group {}, but {} {how}.",
                sent.process.pgid, first.who
            ))
            .addressed_to(Addressee::StartOf(first.who))
            .hint(format!(
                "start {} in its parent's group (no setsid, setpgid or \"detached\" \
                 option){relay}.",
                words::program(model, first.who)
            ))
    }

    /// Whether a signal to its group would reach them all, and spare the sender.
    fn group_would_do(&self) -> bool {
        let pgid = self.ended.pgid;
        let has_sender = self
            .cause
            .before_reraise()
            .sender
            .is_some_and(|sender| sender.pgid == pgid);
        !has_sender && pgid.0 > 1 && self.survivors.iter().all(|survivor| survivor.pgid == pgid)
    }

    fn not_forwarded(&self, model: &Model, draft: Draft) -> Draft {
        let draft = draft.cause("not-forwarded");
        let sent = self.cause.before_reraise();
        let (name, signal) = (words::program(model, self.ended.who), sent.signal);
        let first = &self.survivors[0];
        let is_wrapper = sent.waiting == Some(Waiting::Child)
            && self.survivors.len() == 1
            && first.creator == Some(self.ended.who);
        let draft = draft.say_any(
            (!sent.is_group_wide())
                .then(|| format!("The signal went to {name}, not to its group.")),
        );
        let mut cures = Vec::new();
        if is_wrapper && first.pgid == self.ended.pgid {
            cures.push(format!(
                "have {name} start {} with exec, if that is its last command",
                words::program(model, first.who)
            ));
        }
        if self.group_would_do() {
            cures.push(format!(
                "signal the whole group (`kill -s {} -- -{}`)",
                signal.short_name(),
                first.pgid
            ));
        }
        if signal != Signal::SIGKILL {
            cures.push(self.relay_cure(model));
            return draft
                .say(format!("{name} did not pass it on."))
                .hint(cures.join(". Or ") + ".");
        }
        if !self.group_would_do() && (self.survivors.len() > 1 || first.pgid == self.ended.pgid) {
            cures.push(format!(
                "start {name} in a group of its own, and signal that whole group"
            ));
        }
        let addressee = cures.is_empty().then_some(Addressee::Program(first.who));
        cures.push(format!(
            "have {} ask for a signal when its parent dies (start it with `setpriv --pdeathsig \
             KILL`)",
            words::program(model, first.who)
        ));
        draft
            .say("A process cannot pass SIGKILL on.")
            .addressed_to(addressee)
            .hint(cures.join(". Or ") + ".")
    }

    fn held_output(&self) -> Option<String> {
        let shares_pipe = |survivor: &&Process| {
            survivor.streams[1..].iter().any(|stream| {
                matches!(stream, Stream::Pipe(_))
                    && survivor.wrote_to(*stream)
                    && self.ended.wrote_to(*stream)
            })
        };
        let holder = self.survivors.iter().find(shares_pipe)?;
        Some(format!(
            "{} started with the same output pipe. The reader gets no end-of-file while that pipe \
             is open.",
            holder.who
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
            .evidence(
                self.survivors
                    .iter()
                    .filter_map(|survivor| Some(model.end_of(survivor.creator?)?.at)),
            )
            .say(format!(
                "{} kept running when {who} {}.",
                words::processes(&survivors),
                words::ending_with_source(model, &self.ended)
            ))
            .subjects(survivors);
        if sent.is_group_wide() && self.survivors[0].pgid != sent.process.pgid {
            return self.left_group(model, draft).say_any(self.held_output());
        }
        self.not_forwarded(model, draft).say_any(self.held_output())
    }
}

use crate::{
    event::{Observable, Origin, Request, Signal, View, Who},
    explain,
    findings::{Context, Diagnosis, Draft, Rule, Topic, Verdict},
    limits::{HANDOVER, PATIENCE, SETTLE},
    model::{Change, GroupCreation, Model, Process, Sent, SharedSent},
    words,
};

pub const RULE: Rule = Rule {
    kind: "background-stop",
    causes: &["read", "write", "ioctl", "self"],
    summary: "Touching the terminal stopped a background job",
    symptoms: &[
        "\"suspended (tty input)\", \"suspended (tty output)\", \"Stopped\"",
        "a command hangs under `timeout`, make or a test runner",
    ],
    rule: "Only the foreground job may read the terminal (`read`), change its settings \
           (`ioctl`) or, after `stty tostop`, write to it (`write`). If a process in another \
           group tries, the kernel stops that whole group with SIGTTIN or SIGTTOU. An \
           interactive shell that finds itself in the background sends its own group SIGTTIN \
           (`self`). The culprit touched the terminal or sent that signal, and the subjects are \
           all that stopped. It is `info` if the job is handed the terminal and continued at \
           once, as sudo does.",
    example: "cat &",
    cures: &[
        "Give the program another stdin (`</dev/null`), or turn off its prompt.",
        "Keep it in the foreground group (`timeout --foreground`), or hand its group the \
         terminal with `tcsetpgrp`.",
        "`setsid` ends the stops too, but the program then gets no Ctrl-C and cannot open \
         /dev/tty.",
    ],
    on_event: None,
    on_change: Some(on_change),
};

#[derive(Clone)]
struct Stop {
    first: SharedSent,
    accessor: View,
    /// The signal to each process that stopped.
    stopped: Vec<SharedSent>,
    group_creation: Option<GroupCreation>,
    is_shell_job: bool,
    /// It touched the terminal as it tidied up after this signal.
    told_to_end: Option<SharedSent>,
    /// Its group has been given the terminal since.
    handed_over: bool,
    still_stopped: bool,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let sent = match change {
        Change::Sent(sent) if sent.takes_effect() && !sent.process.stopped => sent,
        // It caught the signal, and then stopped itself.
        Change::Stopped {
            cause: Some(cause), ..
        } if cause.is_self_sent() => cause.because.as_ref().unwrap_or(cause),
        Change::Stopped {
            cause: Some(cause), ..
        } if cause.blocked => cause,
        _ => return,
    };
    if sent.origin.is_background() || sent.is_request_for_terminal() {
        context.collect(Topic::Group(sent.process.pgid), sent, SETTLE, judge);
    }
}

fn judge(context: &mut Context<'_>, batch: Vec<SharedSent>) {
    let Some(stop) = check(context.model, batch) else {
        return;
    };
    match check_handover(context.model, &stop) {
        Verdict::Final(found) => context.report(found),
        Verdict::Open(_) => context.watch(HANDOVER, move |model| check_handover(model, &stop)),
    }
}

fn check(model: &Model, mut stopped: Vec<SharedSent>) -> Option<Stop> {
    let first = stopped[0].clone();
    let accessor = first.sender?;
    stopped.retain(|sent| did_stop(model, sent));
    if stopped.is_empty() {
        return None;
    }
    // A shell learns only of the stops of its own children. Without the masks at a fork, the leader
    // of the session is taken for one.
    let is_shell = |parent: &Process| {
        explain::is_job_shell(parent)
            || parent.leads_session() && !model.can_observe(Observable::InheritedMasks)
    };
    let is_shell_job = stopped.iter().any(|sent| {
        model
            .process(sent.process.ppid)
            .is_some_and(|parent| parent.pgid != accessor.pgid && is_shell(parent))
    });
    let lately = model.history_since(accessor.who(), first.at.earlier_by(PATIENCE));
    let told_to_end = lately
        .got(Signal::is_graceful)
        .yes()
        .filter(|sent| sent.at < first.at && model.handled(sent).is_yes());
    Some(Stop {
        told_to_end: told_to_end.cloned(),
        first,
        accessor,
        stopped,
        group_creation: model.group_creation(accessor.pgid),
        is_shell_job,
        handed_over: false,
        still_stopped: true,
    })
}

/// sudo starts its command in the background, and hands the terminal over at the first stop.
fn check_handover(model: &Model, stop: &Stop) -> Verdict<Stop> {
    let session = model.session(stop.accessor.sid);
    let mut handovers = session.into_iter().flat_map(|session| &session.handovers);
    let handed_over =
        handovers.any(|handover| handover.at > stop.first.at && handover.to == stop.accessor.pgid);
    let still_stopped = model.is_stopped(stop.first.target());
    let may_be_supervised =
        session.is_some_and(|session| session.made.is_some() && !session.managed);
    let stop = Stop {
        handed_over,
        still_stopped,
        ..stop.clone()
    };
    Verdict::open_if(
        still_stopped && (handed_over || may_be_supervised),
        Some(stop),
    )
}

/// False if SIGCONT or death came before the stop could.
fn did_stop(model: &Model, sent: &Sent) -> bool {
    let Some(target) = model.find(sent.target()) else {
        return true;
    };
    let is_bound_to = target.is_alive() && !model.in_foreground(target);
    is_bound_to || model.history_since(target.who, sent.at).stopped().is_yes()
}

impl Stop {
    fn subjects(&self) -> Vec<Who> {
        let mut subjects: Vec<_> = self.stopped.iter().map(|sent| sent.target()).collect();
        subjects.sort_by_key(|who| (who.start, who.pid));
        subjects.dedup();
        subjects
    }

    fn owner(&self, model: &Model) -> Option<String> {
        let owner = self.accessor.foreground?;
        let end = model
            .latest(owner.leader())
            .and_then(|leader| leader.end.as_ref());
        let leader_had_ended = end.is_some_and(|end| end.at < self.first.at);
        let is_empty = model.group(owner).is_none_or(|group| group.live == 0);
        let ended = if leader_had_ended && is_empty {
            ", which had ended"
        } else {
            ""
        };
        Some(format!(
            "The terminal belonged to {}{ended}.",
            words::group(model, owner)
        ))
    }

    fn hint(&self) -> String {
        let name = self.accessor.comm;
        if self.handed_over && self.still_stopped {
            return "its group has the terminal now, and needs SIGCONT to go on.".into();
        }
        if self.told_to_end.is_some() && self.is_shell_job {
            return format!(
                "type `fg` to let {name} finish tidying up; SIGKILL ends it without that."
            );
        }
        if self.first.origin == Origin::BackgroundWrite {
            return format!(
                "redirect the output of {name}, or allow background writes with `stty -tostop`."
            );
        }
        if self.first.origin == Origin::Process {
            return format!(
                "run {name} without job control (for a shell, without -i), or in the foreground."
            );
        }
        if self.first.request == Some(Request::TIOCSPGRP) {
            return format!("have {name} ignore or block SIGTTOU while it calls tcsetpgrp.");
        }
        // A password prompt opens /dev/tty, whatever its stdin is.
        let uses_stdin = self
            .first
            .descriptor
            .is_none_or(|descriptor| descriptor == 0);
        let in_front = "keep it in the foreground group (timeout --foreground), or hand its \
                        group the terminal with tcsetpgrp";
        match (self.is_shell_job, uses_stdin) {
            (true, true) => format!(
                "type `fg` to let it go on; to run it in the background, give {name} another \
                 stdin (</dev/null)."
            ),
            (true, false) => format!(
                "type `fg` to let it go on. Another stdin would not help, as {name} uses the \
                 terminal by another descriptor."
            ),
            (false, true) => format!("give {name} another stdin (</dev/null); or {in_front}."),
            (false, false) => format!(
                "{in_front}. Another stdin would not help, as {name} uses the terminal by \
                 another descriptor."
            ),
        }
    }
}

impl Diagnosis for Stop {
    fn draft(&self, model: &Model) -> Draft {
        let Self {
            first, accessor, ..
        } = self;
        let subjects = self.subjects();
        let whom = if subjects == [accessor.who()] {
            format!("it (group {})", accessor.pgid)
        } else {
            format!(
                "its whole group {}: {}",
                accessor.pgid,
                words::list(&subjects)
            )
        };
        let cause = match first.origin {
            Origin::BackgroundRead => "read",
            Origin::BackgroundWrite => "write",
            Origin::Process => "self",
            _ => "ioctl",
        };
        let waking = self.told_to_end.as_ref().map(|sent| {
            format!(
                "{} {} told {} to end, and it needs the terminal to tidy up.",
                sent.signal,
                words::source(sent),
                accessor.who()
            )
        });

        let action = words::access(first.origin, first.request);
        Draft::new(first.at, accessor)
            .cause(cause)
            .routine_if(self.handed_over && !self.still_stopped)
            .culprit(accessor.who())
            .subjects(subjects)
            .signals(&self.stopped)
            .evidence(
                self.group_creation
                    .map(|group_creation| group_creation.act.at),
            )
            .explained_by(first.at)
            .say_any(waking)
            .say(format!(
                "{} {action} while in the background, so {} stopped {whom}.",
                accessor.who(),
                first.signal
            ))
            .say_any(
                self.group_creation
                    .map(|group_creation| words::group_creation(group_creation, first.at.time)),
            )
            .say_any(self.owner(model))
            .hint(self.hint())
    }
}

use crate::{
    event::{Observable, Origin, Request, Signal, View, Who},
    explain::{self, Cure, terminal},
    findings::{Context, Diagnosis, Draft, Rule, Topic, Verdict},
    limits::{HANDOVER, PATIENCE, SETTLE},
    model::{Change, GroupCreation, Model, Process, Sent, SharedSent},
    words,
};

pub const RULE: Rule = Rule {
    kind: "background-stop",
    causes: &["read", "write", "ioctl", "self"],
    summary: "A background job was stopped because it used the terminal",
    symptoms: &[
        "\"suspended (tty input)\", \"suspended (tty output)\", \"Stopped\"",
        "a command hangs under `timeout`, make or a test runner",
    ],
    rule: "Only the foreground job may read the terminal (`read`) or change its settings \
           (`ioctl`). After `stty tostop`, the same is true of writing (`write`). If a process in \
           another group tries, the kernel sends SIGTTIN or SIGTTOU to its whole group. An \
           interactive shell that starts in the background sends SIGTTIN to its own group \
           (`self`). The culprit used the terminal or sent the signal. The subjects are the \
           processes that stopped. The finding is `info` if the job gets the terminal and is \
           continued at once, as under sudo.",
    example: "cat &",
    cures: &[
        "Give the program another stdin (`</dev/null`), or turn off its prompt.",
        "Keep the program in the foreground group (`timeout --foreground`), or give its group the \
         terminal with `tcsetpgrp`.",
        "`setsid` also prevents the stop. But the program then gets no Ctrl-C, and cannot open \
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
            ", which had already ended"
        } else {
            ""
        };
        Some(format!(
            "The foreground was {}{ended}.",
            words::group(model, owner)
        ))
    }

    /// A descendant of the group that had taken the terminal from it, and was still running.
    fn taker(&self, model: &Model) -> Option<Who> {
        let (group, at) = (self.accessor.pgid, self.first.at);
        let mut handovers = model.session(self.accessor.sid)?.handovers.iter();
        let taking =
            handovers.rfind(|handover| handover.at < at && handover.from == Some(group))?;
        let taker = taking
            .by
            .filter(|taker| model.end_of(*taker).is_none_or(|end| end.at > at))?;
        let starter = terminal::starter_in(model, taker, group)?;
        (!starter.manages_jobs).then_some(taker)
    }

    fn hint(&self, model: &Model) -> String {
        if let Some(taker) = self.taker(model) {
            return format!(
                "keep {} from taking the terminal (a shell does so when run with -i), or give it a \
                 pty of its own.",
                words::program(model, taker)
            );
        }
        let name = words::program(model, self.accessor.who());
        let is_alive = self
            .stopped
            .iter()
            .any(|sent| model.alive(sent.target()).is_some());
        if self.handed_over && self.still_stopped {
            return format!(
                "the group has the terminal now, but is still stopped. Continue it with `kill -s \
                 CONT -- -{}`.",
                self.accessor.pgid
            );
        }
        if self.told_to_end.is_some() && self.is_shell_job && is_alive {
            return format!(
                "type `fg` to let {name} finish. SIGKILL also ends it, but with no cleanup."
            );
        }
        if self.first.origin == Origin::BackgroundWrite {
            return format!(
                "redirect the output of {name}, or allow background writes with `stty -tostop`."
            );
        }
        if self.first.origin == Origin::Process {
            return words::cure(model, &Cure::NoJobControl(self.accessor.who()));
        }
        if self.first.request == Some(Request::TIOCSPGRP) {
            return format!("have {name} ignore or block SIGTTOU while it calls tcsetpgrp.");
        }
        // A password prompt opens /dev/tty, whatever its stdin is.
        let uses_stdin = self
            .first
            .descriptor
            .is_none_or(|descriptor| descriptor == 0);
        let in_front = "in the foreground group (for timeout, `--foreground`), or give its group \
                        the terminal with tcsetpgrp";
        let not_stdin = "Redirecting stdin may not help: the program used another descriptor.";
        let by_shell = if is_alive {
            "type `fg` to continue the job"
        } else {
            "next time, type `fg` when the job stops"
        };
        match (self.is_shell_job, uses_stdin) {
            (true, true) => format!(
                "{by_shell}. To run {name} in the background, give it another stdin \
                 (`</dev/null`)."
            ),
            (true, false) => format!("{by_shell}. {not_stdin}"),
            (false, true) => {
                format!("give {name} another stdin (`</dev/null`). Or keep it {in_front}.")
            }
            (false, false) => format!("keep {name} {in_front}. {not_stdin}"),
        }
    }
}

impl Diagnosis for Stop {
    fn draft(&self, model: &Model) -> Draft {
        let Self {
            first, accessor, ..
        } = self;
        let subjects = self.subjects();
        let (who, signal, pgid) = (accessor.who(), first.signal, accessor.pgid);
        let action = words::access(first.origin, first.request);
        let opening = if subjects == [who] {
            format!(
                "{signal} stopped {who}, because it {action} while in the background. It was in \
                 group {pgid}."
            )
        } else {
            format!(
                "{signal} stopped {}, because {who} {action} while in the background. The signal \
                 went to all of group {pgid}.",
                words::list(&subjects)
            )
        };
        let cause = match first.origin {
            Origin::BackgroundRead => "read",
            Origin::BackgroundWrite => "write",
            Origin::Process => "self",
            _ => "ioctl",
        };
        let earlier_signal = self.told_to_end.as_ref().map(|sent| {
            format!(
                "Shortly before, {who} had handled {} {}.",
                sent.signal,
                words::source(sent)
            )
        });
        Draft::new(first.at, accessor)
            .cause(cause)
            .routine_if(self.handed_over && !self.still_stopped)
            .culprit(who)
            .subjects(subjects)
            .signals(&self.stopped)
            .evidence(
                self.group_creation
                    .map(|group_creation| group_creation.act.at),
            )
            .explained_by(first.at)
            .say(opening)
            .say_any(
                self.group_creation
                    .map(|group_creation| words::group_creation(group_creation, first.at.time)),
            )
            .say_any(self.taker(model).map(|taker| {
                format!("{taker}, which that group had started, had taken the terminal from it.")
            }))
            .say_any(self.owner(model))
            .say_any(earlier_signal)
            .hint(self.hint(model))
    }
}

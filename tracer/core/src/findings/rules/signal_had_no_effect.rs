use crate::{
    event::{Body, Errno, Handling, Kill, Signal, Stamp, Waiting, Who},
    explain::{self, Certainty, signals::Fate},
    findings::{Context, Diagnosis, Draft, Rule, Severity, Topic, Verdict},
    limits::{GRACE, HANDOVER, PATIENCE, SETTLE},
    model::{Change, Model, Process, Sent, Setter, SharedSent, Suppression},
    words,
};

pub const RULE: Rule = Rule {
    kind: "signal-had-no-effect",
    causes: &[
        "ignored",
        "blocked",
        "refused",
        "deferred",
        "swallowed",
        "undone",
    ],
    summary: "A signal to stop or end a process had no effect",
    symptoms: &[
        "`kill` or Ctrl-C does nothing, and only `kill -9` works",
        "a script's background job survives Ctrl-C",
        "a script's `trap` does not run, and a stop times out",
        "\"Broken pipe\" is printed without end",
        "Ctrl-Z does nothing, or the job continues at once",
    ],
    rule: "The program started with the signal blocked (`blocked`) or ignored (`ignored`). The \
           culprit is then the first ancestor with that setting. An ignored SIGPIPE counts only if \
           the program keeps writing. Or the sender had no permission (`refused`). Or the culprit \
           handled the signal, and two seconds later had not passed it on to its children \
           (`deferred`). Or the culprit handled its own stop signal, and did not stop \
           (`swallowed`). Or it continued a process that another process had just stopped \
           (`undone`). There is no finding for `nohup`, or if the program itself chose to ignore \
           or block the signal.",
    example: "sh -c 'sleep 5 & sleep 0.2; kill -INT $!; wait'",
    cures: &[
        "Reset ignored and blocked signals between `fork` and `exec`. In a script, `cmd &` ignores \
         SIGINT, so write `env --default-signal=INT cmd &`.",
        "Send the signal as the user of the target, or as root.",
        "Have a wrapper pass the signal on, or start its program with `exec`. A script runs its \
         trap only after the current command ends, so use `cmd & wait $!`.",
        "In a handler for SIGTSTP, restore the default action and raise the signal again.",
    ],
    on_event: Some(on_event),
    on_change: Some(on_change),
};

/// A writer that has met this many broken pipes is not about to give up.
const BROKEN_WRITES: usize = 8;

/// The signal to each process that inherited the same hindrance.
struct Suppressed {
    signals: Vec<SharedSent>,
    suppression: Suppression,
    setter: Setter,
}

struct Refused {
    at: Stamp,
    call: Kill,
    targets: Vec<Process>,
}

struct Deferred {
    sent: SharedSent,
    children: Vec<Who>,
}

struct Swallowed {
    sent: SharedSent,
}

struct Undone {
    stops: Vec<SharedSent>,
    resume: SharedSent,
}

fn on_event(context: &mut Context<'_>, body: &Body) {
    let Body::Kill(call) = body else { return };
    if call.error != Some(Errno::EPERM) || !call.signal.terminates() && !call.signal.stops() {
        return;
    }
    let (at, call) = (context.model.now(), call.clone());
    let targets = words::whos(context.model.aimed_at(&call));
    context.unless_resolved(GRACE, move |model| {
        check_refused(model, at, &call, &targets)
    });
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    match change {
        Change::Sent(sent) if !sent.process.ended => on_signal(context, sent),
        Change::Stopped { cause: Some(cause) } => {
            context.collect(
                Topic::Group(cause.process.pgid),
                cause,
                HANDOVER,
                |context, stops| {
                    context.report(check_undone(context.model, stops));
                },
            );
        }
        _ => {}
    }
}

fn on_signal(context: &mut Context<'_>, sent: &SharedSent) {
    let signal = sent.signal;
    if sent.takes_effect() || sent.is_self_inflicted() {
        return;
    }
    if signal == Signal::SIGPIPE && suppression(context.model, sent).is_some() {
        context.gather(Topic::Process(sent.process.pid), sent, GRACE, check_writer);
    }
    // Ignoring SIGHUP is what nohup is for, and the terminal's own stops have other findings.
    let is_nohup = signal == Signal::SIGHUP && sent.handling == Handling::Ignored;
    let is_order = signal.is_graceful() || signal == Signal::SIGTSTP;
    if is_order && !is_nohup && !sent.is_self_sent() && suppression(context.model, sent).is_some() {
        let topic = Topic::Receiving {
            pgid: sent.process.pgid,
            signal,
        };
        context.collect(topic, sent, SETTLE, |context, batch| {
            context.unless_resolved(GRACE, move |model| check_suppressed(model, &batch));
        });
    }
    let may_handle = sent.handling == Handling::Caught || sent.blocked;
    let topic = Topic::Sending {
        sender: sent.process.pid,
        signal,
    };
    let sent = sent.clone();
    if signal.stops() && sent.is_self_sent() && may_handle && context.claim(topic, GRACE) {
        context.unless_resolved(GRACE, move |model| check_swallowed(model, &sent));
    } else if signal.is_graceful()
        && may_handle
        && has_children(context.model, &sent)
        && context.claim(topic, PATIENCE)
    {
        context.unless_resolved(PATIENCE, move |model| check_deferred(model, &sent));
    }
}

fn has_children(model: &Model, sent: &Sent) -> bool {
    !sent.is_self_sent() && model.has_children(sent.process.pid)
}

/// What the live target inherited that keeps this signal away.
fn suppression(model: &Model, sent: &Sent) -> Option<(Suppression, Setter)> {
    model.alive(sent.target())?;
    match explain::fate(model, sent) {
        Fate::Suppressed(Suppression::Blocked, _) if !model.handled(sent).is_no() => None,
        Fate::Suppressed(suppression, setter) => Some((suppression, setter?)),
        _ => None,
    }
}

fn check_suppressed(model: &Model, batch: &[SharedSent]) -> Option<Suppressed> {
    let (how, setter) = batch.iter().find_map(|sent| suppression(model, sent))?;
    let culprit = |setter: Setter| setter.act().map(|act| act.by);
    let mut signals = Sent::first_to_each(batch);
    signals.retain(|sent| {
        suppression(model, sent)
            .is_some_and(|(other, by)| other == how && culprit(by) == culprit(setter))
    });
    if signals.is_empty() {
        return None;
    }
    Some(Suppressed {
        signals,
        suppression: how,
        setter,
    })
}

fn check_writer(model: &Model, batch: &[SharedSent]) -> Verdict<Suppressed> {
    match check_suppressed(model, &batch[..1]) {
        None => Verdict::Final(None),
        Some(_) if batch.len() < BROKEN_WRITES => Verdict::Open(None),
        found => Verdict::Open(found),
    }
}

fn check_refused(model: &Model, at: Stamp, call: &Kill, targets: &[Who]) -> Option<Refused> {
    let is_untouched = |target: &&Process| {
        model
            .history_since(target.who, at)
            .got(|signal| signal == call.signal)
            .is_no()
    };
    let alive = targets.iter().filter_map(|who| model.alive(*who));
    let untouched: Vec<_> = alive.filter(is_untouched).cloned().collect();
    // A target outside the trace is unknown, but the refusal is certain.
    if untouched.is_empty() && !targets.is_empty() {
        return None;
    }
    Some(Refused {
        at,
        call: call.clone(),
        targets: untouched,
    })
}

fn check_deferred(model: &Model, sent: &SharedSent) -> Option<Deferred> {
    model.alive(sent.target())?;
    let Fate::Deferred(_, children) = explain::fate(model, sent) else {
        return None;
    };
    // To a program that is not waiting, these often mean "cancel" or "reload".
    let is_to_end =
        sent.signal == Signal::SIGTERM || sent.hangup().is_some() || sent.because.is_some();
    if sent.waiting != Some(Waiting::Child) && !is_to_end {
        return None;
    }
    let below = explain::survivors(model, &children, |_| true);
    Some(Deferred {
        sent: sent.clone(),
        children: words::whos(below),
    })
}

fn check_swallowed(model: &Model, sent: &SharedSent) -> Option<Swallowed> {
    model.alive(sent.target())?;
    matches!(explain::fate(model, sent), Fate::Swallowed).then(|| Swallowed { sent: sent.clone() })
}

fn check_undone(model: &Model, mut stops: Vec<SharedSent>) -> Option<Undone> {
    stops.retain(|stop| matches!(explain::fate(model, stop), Fate::Undone(_)));
    let Fate::Undone(resume) = explain::fate(model, stops.first()?) else {
        return None;
    };
    Some(Undone { stops, resume })
}

impl Diagnosis for Suppressed {
    fn draft(&self, model: &Model) -> Draft {
        let first = &self.signals[0];
        let signal = first.signal;
        let targets: Vec<_> = self
            .signals
            .iter()
            .map(|sent| model.renamed(sent.target()))
            .collect();
        let parent = model.find(first.target()).and_then(|target| target.creator);
        let parents_end = parent.and_then(|parent| model.end_of(parent));
        // A script that lives on may want its helpers to sit out a key, or a signal to all.
        let may_be_meant = signal == Signal::SIGTSTP
            || self.suppression == Suppression::Ignored
                && first.is_group_wide()
                && parents_end.is_none();
        let opening = match signal {
            Signal::SIGPIPE => format!(
                "{} keeps writing to a pipe or socket whose other end is closed. SIGPIPE does not \
                 end it.",
                targets[0]
            ),
            _ => format!(
                "{signal} {} had no effect on {}.",
                words::route(first),
                words::list(&targets)
            ),
        };
        Draft::new(first.at, &first.process)
            .cause(if self.suppression == Suppression::Ignored {
                "ignored"
            } else {
                "blocked"
            })
            .info_if(may_be_meant)
            .culprit(self.setter.act().map(|act| act.by))
            .signals(&self.signals)
            .evidence(self.setter.act().map(|act| act.at))
            .evidence(parents_end.map(|end| end.at))
            .say(opening)
            .say(words::inheritance(
                model,
                signal,
                self.suppression,
                self.setter,
                targets[0],
            ))
            .hint(words::reset(
                signal,
                self.suppression,
                self.setter,
                targets[0],
            ))
            .subjects(targets)
    }
}

impl Diagnosis for Refused {
    fn draft(&self, model: &Model) -> Draft {
        let (sender, signal) = (self.call.process, self.call.signal);
        let whom = match self.call.pid {
            _ if !self.targets.is_empty() => words::list(words::whos(&self.targets)),
            pid @ 1.. => format!("process {pid}, which is not traced"),
            _ => "processes that are not traced".into(),
        };
        let user = words::user(model, sender.uid);
        let (reason, hint, certainty) = match self.targets.first() {
            Some(target) if target.uid != sender.uid => {
                let owner = words::user(model, target.uid);
                (
                    format!("The sender runs as {user}, and the target as {owner}."),
                    format!(
                        "send the signal as {owner} (with sudo), or run both as the same user."
                    ),
                    Certainty::Seen,
                )
            }
            Some(_) => (
                format!("Both run as {user}. The trace does not show why the kernel refused."),
                "check whether a security module, such as SELinux or Landlock, forbids the signal."
                    .into(),
                Certainty::Unknown,
            ),
            None => (
                format!("The sender runs as {user}. The target probably runs as another user."),
                "send the signal as root (with sudo), or run both as the same user.".into(),
                Certainty::Inferred,
            ),
        };
        let is_its_own = self
            .targets
            .iter()
            .any(|target| model.descends_from(target, sender.who()));
        Draft::new(self.at, &sender)
            .cause("refused")
            .info_if(!is_its_own)
            .once_per_culprit(!is_its_own)
            .culprit(sender.who())
            .subjects(words::whos(&self.targets))
            .certainty(certainty)
            .say(format!(
                "{} was not allowed to send {signal} to {whom} (EPERM).",
                sender.who()
            ))
            .say(reason)
            .hint(hint)
    }
}

impl Diagnosis for Deferred {
    fn draft(&self, model: &Model) -> Draft {
        let sent = &self.sent;
        let (who, signal) = (model.renamed(sent.target()), sent.signal);
        let waits = sent.waiting == Some(Waiting::Child);
        let may_be_reload = signal == Signal::SIGHUP && sent.hangup().is_none();
        let state = if waits {
            "It was waiting for a child when the signal came, and is still alive."
        } else {
            "It is still alive."
        };
        Draft::new(sent.at, &sent.process)
            .tty(sent.tty)
            .cause("deferred")
            .info_if(!waits || may_be_reload)
            .culprit(who)
            .subjects(self.children.iter().copied())
            .say(format!(
                "{who} handled {signal} {}, and did not pass it on.",
                words::route(sent)
            ))
            .say(format!(
                "{state} Descendants that are still alive: {}.",
                words::list(&self.children)
            ))
            .hint(format!(
                "have {} pass {signal} on to its child, or start the child with exec. A script \
                 runs its trap only after the current command ends, so write `cmd & wait $!`, with \
                 `kill $!` in the trap.",
                words::program(model, who)
            ))
    }
}

impl Diagnosis for Swallowed {
    fn draft(&self, model: &Model) -> Draft {
        let sent = &self.sent;
        let (who, signal) = (sent.target(), sent.signal);
        let is_suspend =
            signal == Signal::SIGTSTP && sent.process.foreground == Some(sent.process.pgid);
        Draft::new(sent.at, &sent.process)
            .cause("swallowed")
            .info_if(!is_suspend)
            .culprit(who)
            .subjects([who])
            .say(format!(
                "{who} sent itself {signal}, but did not stop. It handled the signal instead."
            ))
            .hint(format!(
                "have {} restore the default action of {signal} and unblock it before it sends the \
                 signal. It can install its handler again afterwards.",
                words::program(model, who)
            ))
    }
}

impl Diagnosis for Undone {
    fn draft(&self, model: &Model) -> Draft {
        let (stop, resume) = (self.stops[0].before_reraise(), &self.resume);
        let targets: Vec<_> = self.stops.iter().map(|sent| sent.target()).collect();
        let continuer = resume
            .sent_by()
            .map_or("the sender of SIGCONT".into(), |who| {
                words::program(model, who)
            });
        Draft::new(stop.at, &stop.process)
            .cause("undone")
            .severity(Severity::Info)
            .culprit(resume.sent_by())
            .evidence([resume.at])
            .say(format!(
                "{} {} stopped {}, but only for a moment.",
                stop.signal,
                words::source(stop),
                words::list(&targets)
            ))
            .say(format!(
                "SIGCONT {} came {} later.",
                words::source(resume),
                resume.at.time - stop.at.time
            ))
            .subjects(targets)
            .hint(format!(
                "stop {continuer} first, or change it so that it does not continue stopped \
                 processes."
            ))
    }
}

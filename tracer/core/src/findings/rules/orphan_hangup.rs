use crate::{
    event::{Origin, Signal},
    findings::{Context, Diagnosis, Draft, Rule, Topic},
    limits::SETTLE,
    model::{Change, Model, Sent, SharedSent},
    words,
};

pub const RULE: Rule = Rule {
    kind: "orphan-hangup",
    causes: &[],
    summary: "The kernel sent SIGHUP to a stopped job that became orphaned",
    symptoms: &["\"Hangup\" or exit 129, with the terminal still open"],
    rule: "An exit orphaned a process group while one of its members was stopped. No shell can \
           continue such a group, so the kernel sends it SIGHUP and SIGCONT. On most kernels, the \
           running members get SIGHUP too. It kills those that do not catch, ignore or block it. \
           The culprit is the process that exited, and the subjects got the signals.",
    example: "sh -c 'sleep 60 & kill -STOP $!; sleep 0.1'",
    cures: &[
        "Continue or end stopped children, and wait for them, before the parent exits.",
        "If a process is stopped on purpose, keep it in a group or session of its own. SIGHUP then \
         does not reach the others.",
    ],
    on_event: None,
    on_change: Some(on_change),
};

/// One signal for each member: its SIGHUP, or the SIGCONT of one that the kernel spared.
struct OrphanHangup {
    signals: Vec<SharedSent>,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let Change::Sent(sent) = change else { return };
    if sent.origin != Origin::OrphanedGroup || sent.process.ended {
        return;
    }
    let topic = Topic::Orphaning {
        pgid: sent.process.pgid,
        by: sent.sender.map(|sender| sender.pid),
    };
    context.collect(topic, sent, SETTLE, |context, mut batch| {
        batch.sort_by_key(|sent| sent.signal != Signal::SIGHUP);
        context.report(Some(OrphanHangup {
            signals: Sent::first_to_each(&batch),
        }));
    });
}

/// The signal that had stopped the target when the hangup came.
fn stopper<'a>(model: &'a Model, sent: &Sent) -> Option<&'a SharedSent> {
    model.history_of(sent.target()).stopped_at(sent.at).yes()
}

fn stop(model: &Model, sent: &Sent) -> Option<String> {
    let who = sent.target();
    if let Some(cause) = stopper(model, sent) {
        return Some(format!(
            "{who} was stopped by {} {}",
            cause.signal,
            words::source(cause.before_reraise())
        ));
    }
    sent.process
        .stopped
        .then(|| format!("{who} was stopped (the trace does not show by whom)"))
}

impl Diagnosis for OrphanHangup {
    fn draft(&self, model: &Model) -> Draft {
        let first = &self.signals[0];
        let fate = |sent: &SharedSent| match sent.signal {
            Signal::SIGHUP => words::fate(model, sent),
            _ => format!("{} got only SIGCONT", sent.target()),
        };
        let stops: Vec<_> = self
            .signals
            .iter()
            .filter_map(|sent| stop(model, sent))
            .collect();
        let stopped = if stops.is_empty() {
            "A member was stopped".into()
        } else {
            words::clauses(stops)
        };
        let exiter = first
            .sent_by()
            .map_or("a parent process".into(), |who| who.to_string());
        let exit = first.sent_by().and_then(|who| model.end_of(who));
        Draft::new(first.at, &first.process)
            .tty(first.tty)
            .culprit(first.sent_by())
            .subjects(self.signals.iter().map(|sent| sent.target()))
            .signals(&self.signals)
            .evidence(exit.map(|exit| exit.at))
            .evidence(
                self.signals
                    .iter()
                    .filter_map(|sent| Some(stopper(model, sent)?.at)),
            )
            .say(format!(
                "The kernel sent SIGHUP and SIGCONT to group {}, because it became orphaned when \
                 {exiter} ended. {stopped}.",
                first.process.pgid
            ))
            .say(format!(
                "The result: {}.",
                words::clauses(self.signals.iter().map(fate))
            ))
            .hint(format!(
                "have {} continue or end its stopped children, and wait for them, before it exits.",
                first
                    .sent_by()
                    .map_or("the parent".into(), |who| words::program(model, who))
            ))
    }
}

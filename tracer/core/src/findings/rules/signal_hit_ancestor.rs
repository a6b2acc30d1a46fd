use crate::{
    event::{Handling, Origin, View, Who},
    findings::{Context, Diagnosis, Draft, Rule, Topic},
    limits::SETTLE,
    model::{Change, Model, Sent, SharedSent},
    words,
};

pub const RULE: Rule = Rule {
    kind: "signal-hit-ancestor",
    causes: &[],
    summary: "A signal to a group also reached an ancestor of the sender",
    symptoms: &["the test runner, make or the CI job dies with \"Terminated\" or exit 143"],
    rule: "A process sent a terminating signal to its own group (`kill 0`), to another group, or \
           to all processes (`kill -1`). The signal also reached one of its ancestors. Without job \
           control, a script is in the same group as the program that started it. The culprit is \
           the sender, and the subjects are the ancestors that got the signal. Ancestors that \
           ignore the signal do not count.",
    example: "sh -c 'sh -c \"kill 0\"; echo survived'",
    cures: &[
        "Signal the children by pid, and check that the pid is above 0.",
        "Or put the children in a group of their own, and signal that group. They then get no \
         Ctrl-C, and stop if they use the terminal.",
    ],
    on_event: None,
    on_change: Some(on_change),
};

struct Hit {
    sender: View,
    /// The signal to each ancestor.
    signals: Vec<SharedSent>,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let Change::Sent(sent) = change else { return };
    let Some(sender) = sent.sender else { return };
    if !hits_ancestor(context.model, sent, sender.who()) {
        return;
    }
    let topic = Topic::Sending {
        sender: sender.pid,
        signal: sent.signal,
    };
    context.collect(topic, sent, SETTLE, |context, signals| {
        context.report(signals[0].sender.map(|sender| Hit { sender, signals }));
    });
}

fn hits_ancestor(model: &Model, sent: &Sent, sender: Who) -> bool {
    let is_to_group =
        sent.origin == Origin::Process && sent.is_group_wide() && sent.signal.terminates();
    if !is_to_group || sent.handling == Handling::Ignored || sent.process.ended {
        return false;
    }
    let Some(sender) = model.find(sender) else {
        return false;
    };
    if sent.process.outside {
        // An untraced ancestor is known only as the parent of the topmost traced one.
        return model
            .ancestors(sender)
            .chain([sender])
            .any(|link| link.ppid == sent.process.pid);
    }
    sender.who != sent.target() && model.descends_from(sender, sent.target())
}

impl Diagnosis for Hit {
    fn draft(&self, model: &Model) -> Draft {
        let (first, who) = (&self.signals[0], self.sender.who());
        let aim = match first.aim {
            Some(0) => format!("its own group {} (kill 0)", self.sender.pgid),
            Some(-1) => "every process that it may signal (kill -1)".into(),
            _ => format!("group {}", first.process.pgid),
        };
        Draft::new(first.at, &self.sender)
            .culprit(who)
            .subjects(self.signals.iter().map(|sent| sent.target()))
            .signals(&self.signals)
            .say(format!(
                "{who} signalled a process that started it. It sent {} to {aim}.",
                first.signal
            ))
            .say(format!("{}.", words::fates(model, &self.signals)))
            .hint(format!(
                "have {} signal its children by pid, and check that the pid is above 0. Or start \
                 them in a group of their own, and signal that group. They then get no Ctrl-C, and \
                 stop if they use the terminal.",
                words::program(model, who)
            ))
    }
}

use crate::{
    event::{Handling, Stamp},
    findings::{Context, Diagnosis, Draft, Rule, Severity, Topic, Verdict},
    limits::GRACE,
    model::{Change, Model, SharedSent},
    words,
};

pub const RULE: Rule = Rule {
    kind: "background-spin",
    causes: &[],
    summary: "A background process retries a terminal call without end",
    symptoms: &["a background job hangs at 100% CPU"],
    rule: "A background process uses the terminal, and gets SIGTTIN or SIGTTOU. It catches the \
           signal, so it does not stop. It tries the call again, and gets the signal again. The \
           finding needs eight tries within a second, with no stop between them. Later tries are \
           counted. The caller is both culprit and subject. This is an `error`, because the loop \
           can keep a CPU busy.",
    example: "python3 -c 'import os, signal; signal.signal(signal.SIGTTIN, lambda *_: 0); \
              os.read(0, 1)' &",
    cures: &[
        "Leave SIGTTIN and SIGTTOU at their defaults, also in a program that catches all other \
         signals.",
        "Or have the handler restore the default and raise the signal again.",
    ],
    on_event: None,
    on_change: Some(on_change),
};

const ROUNDS: usize = 8;

struct Spin {
    first: SharedSent,
    rounds: Vec<Stamp>,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let Change::Sent(sent) = change else { return };
    if sent.is_for_own_access() && sent.handling == Handling::Caught {
        context.gather(Topic::Process(sent.process.pid), sent, GRACE, check);
    }
}

fn check(model: &Model, batch: &[SharedSent]) -> Verdict<Spin> {
    let first = batch[0].clone();
    if !model
        .history_since(first.target(), first.at)
        .stopped()
        .is_no()
    {
        return Verdict::Final(None);
    }
    if batch.len() < ROUNDS {
        return Verdict::Open(None);
    }
    let rounds = batch.iter().map(|sent| sent.at).collect();
    Verdict::Final(Some(Spin { first, rounds }))
}

impl Diagnosis for Spin {
    fn draft(&self, model: &Model) -> Draft {
        let (who, signal) = (self.first.target(), self.first.signal);
        let access = words::access(self.first.origin, self.first.request);
        Draft::new(self.first.at, &self.first.process)
            .severity(Severity::Error)
            .culprit(who)
            .subjects([who])
            .evidence(self.rounds.iter().copied())
            .times(self.rounds.len())
            .say(format!(
                "{who} is in a loop: it {access} again and again while in the background."
            ))
            .say(format!(
                "Each try causes {signal}, which normally stops a process. This process catches \
                 the signal and tries again."
            ))
            .hint(format!(
                "have {} leave {signal} at its default. Or run the program in the foreground, or \
                 redirect its streams.",
                words::program(model, who)
            ))
    }
}

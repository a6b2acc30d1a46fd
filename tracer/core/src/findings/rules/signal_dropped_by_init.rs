use crate::{
    event::{Handling, Outcome, Signal, Waiting, Who},
    findings::{Context, Diagnosis, Draft, Rule},
    model::{Change, Model, SharedSent},
    words,
};

pub const RULE: Rule = Rule {
    kind: "signal-dropped-by-init",
    causes: &[],
    summary: "A container's pid 1 has no handler, so the signal was dropped",
    symptoms: &[
        "`docker stop` takes 10 s and ends in exit 137",
        "Ctrl-C does nothing in a container",
    ],
    rule: "The first process of a pid namespace gets only the signals that it has a handler \
           for; default actions do not apply to it. A terminating signal was dropped for that \
           reason. The culprit is the sender, and the subject is that init.",
    example: "sudo unshare --pid --fork sh -c 'kill 1'",
    cures: &[
        "If pid 1 is a shell that waits for the program, start that with `exec`. A trap or a \
         small init would not get the signal to it.",
        "Else install a handler for SIGTERM and SIGINT.",
        "Or run a small init as pid 1 (`docker run --init`, tini).",
    ],
    on_event: None,
    on_change: Some(on_change),
};

struct Dropped {
    sent: SharedSent,
    children: Vec<Who>,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let sent = match change {
        Change::Sent(sent)
            if sent.handling == Handling::Default && sent.result == Outcome::Ignored =>
        {
            sent
        }
        // It was blocked when it came.
        Change::Discarded {
            cause: Some(sent), ..
        } => sent,
        _ => return,
    };
    context.report(check(context.model, sent));
}

fn check(model: &Model, sent: &SharedSent) -> Option<Dropped> {
    let is_graceful = sent.signal.terminates() && sent.signal != Signal::SIGKILL;
    if !Model::is_init(sent.target()) || !is_graceful || sent.process.ended {
        return None;
    }
    // A signal to a process that is dying anyway is dropped too.
    let history_since = model.history_of(sent.target());
    let killed = history_since.got_such(
        |signal| signal == Signal::SIGKILL,
        |got| got.result == Outcome::Queued,
    );
    if killed.is_yes() {
        return None;
    }
    let mut children = model.children(sent.process.pid);
    children.retain(|child| child.is_alive());
    Some(Dropped {
        sent: sent.clone(),
        children: words::whos(children),
    })
}

impl Diagnosis for Dropped {
    fn draft(&self, _: &Model) -> Draft {
        let sent = &self.sent;
        let (who, signal) = (sent.target(), sent.signal);
        let name = who.comm;
        let hint = match self.children[..] {
            [] => format!(
                "give {name} a handler for {signal}, or run it under a small init (docker run \
                 --init, tini)."
            ),
            [.., child] if sent.waiting == Some(Waiting::Child) => format!(
                "have {name} start {} with exec, so that the program itself is pid 1; it then \
                 needs its own way to end on {signal}.",
                child.comm
            ),
            [.., child] => format!(
                "have {name} catch {signal} and pass it on to its children; if it only wraps \
                 {}, start that with exec.",
                child.comm
            ),
        };
        let children = (!self.children.is_empty()).then(|| {
            format!(
                "So it never reached {} either.",
                words::list(&self.children)
            )
        });
        Draft::new(sent.at, &sent.process)
            .culprit(sent.sent_by())
            .subjects([who])
            .say(format!(
                "{signal} {} did nothing to {who}.",
                words::source(sent)
            ))
            .say(
                "It is pid 1 of its namespace, and the kernel drops every signal that pid 1 has \
                 no handler for.",
            )
            .say_any(children)
            .hint(hint)
    }
}

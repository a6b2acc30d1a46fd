use crate::{
    event::{Handling, Outcome, Signal, Waiting, Who},
    findings::{Addressee, Context, Diagnosis, Draft, Rule},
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
    rule: "The kernel does not apply the default action of a signal to pid 1 of a pid namespace. \
           The exceptions are SIGKILL and SIGSTOP from outside the namespace. Here pid 1 had no \
           handler for a terminating signal, so the kernel dropped the signal. The culprit is the \
           sender, and the subject is pid 1.",
    example: "sudo unshare --pid --fork sh -c 'kill 1'",
    cures: &[
        "If pid 1 is a shell that waits for the program, start the program with `exec`. A trap or \
         a small init alone does not get the signal to the program.",
        "Otherwise, install a handler for SIGTERM and SIGINT.",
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
    fn draft(&self, model: &Model) -> Draft {
        let sent = &self.sent;
        let (who, signal) = (sent.target(), sent.signal);
        let name = words::program(model, who);
        let hint = match self.children[..] {
            [] => format!(
                "give {name} a handler for {signal}, or run it under a small init (`docker run \
                 --init`, tini)."
            ),
            [.., child] if sent.waiting == Some(Waiting::Child) => format!(
                "if {0} is its last command, have {name} start {0} with exec. That program is then \
                 pid 1, and needs a handler for {signal}. If {name} goes on afterwards, as in a \
                 loop, give it the handler (in a script, with `trap`).",
                words::program(model, child)
            ),
            [.., child] => format!(
                "have {name} catch {signal} and pass it on to its children. If it only wraps {}, \
                 start that program with exec.",
                words::program(model, child)
            ),
        };
        let children = (!self.children.is_empty()).then(|| {
            format!(
                "So it could not pass the signal on to {}.",
                words::list(&self.children)
            )
        });
        Draft::new(sent.at, &sent.process)
            .culprit(sent.sent_by())
            .subjects([who])
            .say(format!(
                "{signal} {} had no effect on {who}.",
                words::source(sent)
            ))
            .say(
                "The kernel dropped the signal, because the process is pid 1 of its namespace and \
                 has no handler for it.",
            )
            .say_any(children)
            .addressed_to(Addressee::Program(who))
            .hint(hint)
    }
}

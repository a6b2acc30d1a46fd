use crate::{
    event::{Body, Errno, Request, Stamp, Stream, View},
    findings::{Context, Diagnosis, Draft, Rule, Verdict},
    limits::GRACE,
    model::{Act, Detachment, Model},
    words,
};

pub const RULE: Rule = Rule {
    kind: "no-controlling-terminal",
    causes: &[],
    summary: "A program could not use the terminal after setsid",
    symptoms: &[
        "\"/dev/tty: No such device or address\", \"a terminal is required\", \"no job control in \
         this shell\"",
    ],
    rule: "After `setsid`, a process and its new children have no controlling terminal. Their \
           streams may still be connected to the terminal. But opening /dev/tty fails, which \
           breaks password prompts. The job-control ioctls fail too. The culprit called `setsid`, \
           and the subject is the process whose call failed. Many programs only test for a \
           terminal, so the finding is usually `info`. It is a warning if `tcsetpgrp` failed, or \
           if the process exited with an error within a second and started no other program. A \
           daemon that checks its own `setsid` does not count.",
    example: "setsid --wait cat /dev/tty",
    cures: &[
        "Use `setpgid` instead of `setsid`, and give the group the terminal with `tcsetpgrp`. \
         Without `tcsetpgrp`, a prompt stops in the background.",
        "Or give the new session a pty of its own, or give the program another way to ask \
         (askpass).",
    ],
    on_event: Some(on_event),
    on_change: None,
};

#[derive(Clone, Copy, PartialEq)]
enum Attempt {
    Open,
    /// Nobody waits for an answer on a descriptor that does not block.
    ProbingOpen,
    AskForeground,
    TakeForeground,
}

#[derive(Clone, Copy)]
struct Failure {
    at: Stamp,
    process: View,
    attempt: Attempt,
    setsid: Detachment,
    /// The process could not do without.
    is_fatal: bool,
}

fn on_event(context: &mut Context<'_>, body: &Body) {
    let Some(failure) = check(context.model, body) else {
        return;
    };
    if failure.attempt == Attempt::Open {
        context.watch(GRACE, move |model| check_outcome(model, failure));
    } else {
        context.report(Some(failure));
    }
}

fn failed_attempt(body: &Body) -> Option<(View, Attempt)> {
    match body {
        Body::Open(open) if open.error == Some(Errno::ENXIO) => {
            let attempt = if open.nonblocking {
                Attempt::ProbingOpen
            } else {
                Attempt::Open
            };
            Some((open.process, attempt))
        }
        Body::Ioctl(call) if call.error == Some(Errno::ENOTTY) && !call.master => {
            match call.request {
                Request::TIOCGPGRP => Some((call.process, Attempt::AskForeground)),
                Request::TIOCSPGRP => Some((call.process, Attempt::TakeForeground)),
                _ => None,
            }
        }
        _ => None,
    }
}

fn check(model: &Model, body: &Body) -> Option<Failure> {
    let (process, attempt) = failed_attempt(body)?;
    let session = model.session(process.sid)?;
    if process.tty.is_some() || session.last_tty.is_some() {
        return None;
    }
    Some(Failure {
        at: model.now(),
        process,
        attempt,
        setsid: session.detached?,
        is_fatal: attempt == Attempt::TakeForeground,
    })
}

fn check_outcome(model: &Model, failure: Failure) -> Verdict<Failure> {
    let Some(process) = model.find(failure.process.who()) else {
        return Verdict::Final(Some(failure));
    };
    if process.has_started_something_since(failure.at) {
        return Verdict::Final(Some(failure));
    }
    let Some(end) = &process.end else {
        return Verdict::Open(Some(failure));
    };
    // A daemon opens it to make sure that it has detached, and hopes for the failure.
    let Act { by, at } = failure.setsid.act;
    let checked_itself = by == process.who && process.execed < Some(at);
    let is_silenced = end.streams == [Stream::Null; 3];
    let is_fatal = end.code.is_some_and(|code| code != 0) && !checked_itself && !is_silenced;
    Verdict::Final(Some(Failure {
        is_fatal,
        ..failure
    }))
}

impl Diagnosis for Failure {
    fn draft(&self, model: &Model) -> Draft {
        let who = self.process.who();
        let Detachment { act: setsid, tty } = self.setsid;
        let action = match self.attempt {
            Attempt::Open | Attempt::ProbingOpen => "open /dev/tty",
            Attempt::AskForeground => "get the foreground group (tcgetpgrp)",
            Attempt::TakeForeground => "take the terminal (tcsetpgrp)",
        };
        let caller = match setsid.by {
            by if by != who => by.to_string(),
            by if by.comm != who.comm => format!("Under its earlier name {}, it", by.comm),
            _ => "It".into(),
        };
        let ending = match model.find(who) {
            Some(process) if self.is_fatal && process.end.is_some() => {
                Some(format!("{who} then {}.", words::ending(process)))
            }
            _ => None,
        };
        let other_way = match self.attempt {
            Attempt::Open | Attempt::ProbingOpen => "",
            _ => " If it needs no job control, turn that off (for a shell, leave out -i).",
        };
        let age = self.at.time - setsid.at.time;
        Draft::new(self.at, &self.process)
            .tty(Some(tty))
            .routine_if(!self.is_fatal)
            .once_per_culprit(matches!(
                self.attempt,
                Attempt::ProbingOpen | Attempt::AskForeground
            ))
            .culprit(setsid.by)
            .subjects([who])
            .evidence([setsid.at])
            .say(format!(
                "{who} could not {action}, because it has no controlling terminal. {caller} left \
                 {tty} with setsid {age} earlier."
            ))
            .say_any(ending)
            .hint(format!(
                "start {} with setpgid and tcsetpgrp instead of setsid. Or give its session a pty \
                 of its own.{other_way}",
                words::program(model, model.renamed(setsid.by))
            ))
    }
}

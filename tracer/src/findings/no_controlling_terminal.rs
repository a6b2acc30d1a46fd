use super::{Context, Draft, GRACE, Rule, SETTLE, Seen, Wait, words};
use crate::{
    model::Act,
    trace::{Body, Errno, Request, Stamp, Tty, View},
};

pub const RULE: Rule = Rule {
    kind: "no-controlling-terminal",
    summary: "A program needed the terminal that setsid had taken away",
    symptoms: &[
        "\"/dev/tty: No such device or address\", \"a terminal is required\", \"no job control \
         in this shell\"",
    ],
    rule: "`setsid` takes the controlling terminal from a process and all that it starts, \
           although their streams may still lead to it. Opening /dev/tty then fails, which \
           breaks password prompts, and so do the job-control ioctls. The culprit called \
           `setsid`, and the subject is the process that failed. Many programs only probe, so it \
           is `info` unless `tcsetpgrp` failed, or the process gave up: it exited with an error \
           within a second, having started nothing.",
    example: "setsid --wait cat /dev/tty",
    cures: &[
        "Use `setpgid` in place of `setsid`, and hand the group the terminal with `tcsetpgrp`; \
         without that, a prompt is stopped in the background.",
        "Give the new session a pty of its own, or the program another way to ask (askpass).",
    ],
    observe,
};

#[derive(Clone, Copy)]
struct Failure {
    at: Stamp,
    process: View,
    action: &'static str,
    setsid: (Act, Tty),
}

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    // Nobody waits for an answer on a descriptor that does not block, so such an open is a probe.
    let (process, action, is_probe, is_grave) = match seen {
        Seen::Event(Body::Open(open)) if open.error == Some(Errno::ENXIO) => {
            (open.process, "open /dev/tty", open.nonblocking, false)
        }
        Seen::Event(Body::Ioctl(call)) if call.error == Some(Errno::ENOTTY) && !call.master => {
            match call.request {
                Request::TIOCGPGRP => (
                    call.process,
                    "ask who has the terminal (tcgetpgrp)",
                    true,
                    false,
                ),
                Request::TIOCSPGRP => (call.process, "take the terminal (tcsetpgrp)", false, true),
                _ => return,
            }
        }
        _ => return,
    };
    let session = context
        .model
        .session(process.sid)
        .filter(|session| process.tty.is_none() && session.last_tty.is_none());
    let Some(setsid) = session.and_then(|session| session.detached) else {
        return;
    };
    let failure = Failure {
        at: context.model.now(),
        process,
        action,
        setsid,
    };
    if is_probe || is_grave {
        report(context, failure, is_grave, is_probe)
    } else {
        await_outcome(context, failure)
    }
}

fn await_outcome(context: &mut Context<'_>, failure: Failure) {
    context.after(Wait::For(SETTLE), move |context| {
        let process = context.model.find(failure.process.who());
        let went_on = process.is_none_or(|process| {
            process
                .last_fork
                .max(process.execed)
                .is_some_and(|at| at > failure.at)
        });
        let end = process.and_then(|process| process.end.as_ref());
        if !went_on && end.is_none() && context.may_wait(failure.at, GRACE) {
            return await_outcome(context, failure);
        }
        report(
            context,
            failure,
            !went_on && end.is_some_and(|end| end.code.is_some_and(|code| code != 0)),
            false,
        );
    });
}

fn report(context: &mut Context<'_>, failure: Failure, is_grave: bool, is_probe: bool) {
    let (model, who, (setsid, tty)) = (context.model, failure.process.who(), failure.setsid);
    let ending = model
        .find(who)
        .filter(|process| is_grave && process.end.is_some())
        .map(words::ending);
    let age = failure.at.time - setsid.at.time;
    let caller = match setsid.by {
        by if by != who => by.to_string(),
        by if by.comm != who.comm => format!("it, then named {},", by.comm),
        _ => "it".into(),
    };
    context.report(
        Draft::new(failure.at, &failure.process)
            .tty(Some(tty))
            .routine_if(!is_grave)
            .once_per_culprit(is_probe)
            .culprit(setsid.by)
            .subjects([who])
            .evidence([setsid.at])
            .say(format!(
                "{who} could not {}, because {caller} had called setsid {age} earlier and so \
                 lost {tty}.",
                failure.action
            ))
            .say(ending.map(|ending| format!("It then {ending}.")))
            .hint(
                "start it with setpgid and tcsetpgrp in place of setsid (setpgid alone would \
                 get a prompt stopped in the background), or give its session a pty of its own.",
            ),
    );
}

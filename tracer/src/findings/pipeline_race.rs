use super::{Context, Draft, Rule, SETTLE, Seen, Wait, words};
use crate::{
    model::{Change, Model, Process, Signalling},
    trace::{Body, Errno, Pgid, Sid, event::Setpgid},
};

pub const RULE: Rule = Rule {
    kind: "pipeline-race",
    summary: "A shell lost a race while it set up a job",
    symptoms: &[
        "a pager is now and then \"suspended (tty output)\" as it starts",
        "\"child setpgid: Operation not permitted\"",
    ],
    rule: "A shell and its new children run at once, so the order of their calls varies. The \
           child may touch the terminal and stop before it is handed over (`late-foreground`); \
           it may exec before the shell's `setpgid` (`child-execed`); the first stage may be \
           reaped, and its group gone, before the next joins (`leader-reaped`); or a stage may \
           join before the group is made (`group-not-created`). The culprit is the shell, and \
           the subject is the child. A failed call that left the child in the right group is no \
           finding.",
    example: "python3 -c 'import os, subprocess; child = subprocess.Popen([\"sleep\", \"1\"]); \
              os.setpgid(child.pid, 0)'",
    cures: &[
        "Call `setpgid`, and `tcsetpgrp` for a foreground job, in both the shell and the child.",
        "Start the stages in order, and reap none until all have joined.",
    ],
    observe,
};

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    match seen {
        Seen::Event(Body::Setpgid(call))
            if matches!(call.error, Some(Errno::EACCES | Errno::EPERM)) =>
        {
            _ = failed_join(context, call)
        }
        Seen::Change(&Change::Foreground { sid, to }) => late_foreground(context, sid, to),
        _ => {}
    }
}

fn failed_join(context: &mut Context<'_>, call: &Setpgid) -> Option<()> {
    let model = context.model;
    let (pid, Some(wanted)) = model.setpgid_intent(call)? else {
        return None;
    };
    let child = model
        .process(pid)
        .filter(|child| child.sid == call.process.sid && !child.leads_session())?;
    let shell = if pid == call.process.pid {
        model.process(child.ppid).map(|parent| parent.who)
    } else {
        Some(call.process.who())
    };
    let (who, leader) = (
        child.who,
        model
            .latest(wanted.leader())
            .filter(|leader| leader.sid == child.sid),
    );
    let (cause, why, hint) = match leader {
        _ if call.error == Some(Errno::EACCES) => (
            "child-execed",
            "it had already begun its program (exec)".into(),
            "have the child call setpgid too, between fork and exec; the shell can then ignore \
             EACCES.",
        ),
        Some(leader) if leader.led_group => (
            "leader-reaped",
            format!(
                "that group was gone: {} had ended and been reaped",
                leader.who
            ),
            "reap no stage until all have joined (block SIGCHLD meanwhile): a zombie keeps its \
             group alive.",
        ),
        Some(leader) => (
            "group-not-created",
            format!("{} had not made that group yet", leader.who),
            "start the stages in order, and have the shell call setpgid for each before it \
             forks the next.",
        ),
        None => return None,
    };
    let draft = Draft::about(model.now(), child)
        .cause(cause)
        .culprit(shell)
        .hint(hint);
    context.after(Wait::For(SETTLE), move |context| {
        if !context.model.recall_all(who).was_in(wanted).is_no() {
            return;
        }
        let Some(child) = context.model.find(who) else {
            return;
        };
        // Named only now, as its exec may have been reported after the failed call.
        context.report(
            draft
                .subjects([child.who])
                .say(format!(
                    "{} could not be put in group {wanted}, because {why}.",
                    child.who
                ))
                .say(format!(
                    "It stayed in group {}, so Ctrl-C, Ctrl-Z and the terminal will not treat \
                     it as part of its job.",
                    child.pgid
                )),
        );
    });
    Some(())
}

/// A member that its own access to the terminal has stopped, or is about to.
fn stuck(model: &Model, pgid: Pgid) -> Option<(&Process, Signalling)> {
    model.live_members(pgid).into_iter().find_map(|member| {
        let sent = model.recall_all(member.who).got(|_| true).yes()?;
        let own_access = sent.origin.is_background() && sent.sent_by() == Some(member.who);
        let not_continued = model.recall(member.who, sent.at).continued().is_no();
        (own_access && sent.takes_effect() && not_continued).then(|| (member, sent.clone()))
    })
}

fn late_foreground(context: &mut Context<'_>, sid: Sid, pgid: Pgid) {
    let at = context.model.now();
    // The signal can be reported on either side of the handover.
    context.after(Wait::For(SETTLE), move |context| {
        if stuck(context.model, pgid).is_none() {
            return;
        }
        let handovers = context
            .model
            .session(sid)
            .into_iter()
            .flat_map(|session| &session.handovers);
        let shell = handovers
            .rev()
            .find(|handover| handover.at == at)
            .and_then(|handover| handover.by);
        context.after(Wait::Grace, move |context| {
            let model = context.model;
            let Some((child, sent)) = stuck(model, pgid)
                .filter(|(child, sent)| child.stop.is_some() && sent.at.time - at.time < SETTLE)
            else {
                return;
            };
            let by = shell.map_or("its job was handed".into(), |shell| {
                format!("{shell} handed its job")
            });
            context.report(
                Draft::about(at, child)
                    .cause("late-foreground")
                    .culprit(shell)
                    .subjects([child.who])
                    .evidence([sent.at])
                    .say(format!(
                        "{} {} {} before {by} the terminal.",
                        child.who,
                        words::access(sent.origin, sent.request),
                        at.time - sent.at.time
                    ))
                    .say(format!(
                        "So {} stopped it, and nothing has continued it.",
                        sent.signal
                    ))
                    .hint(
                        "have the child call tcsetpgrp too, with SIGTTOU ignored, before exec; \
                         and when handing the terminal to a stopped job, follow with SIGCONT to \
                         its group.",
                    ),
            );
        });
    });
}

use crate::{
    event::{Body, Errno, Pgid, Setpgid, Signal, Stamp, Who},
    explain::terminal,
    findings::{Context, Diagnosis, Draft, Rule},
    limits::{GRACE, SETTLE},
    model::{Change, Model, Process, SharedSent},
    words,
};

pub const RULE: Rule = Rule {
    kind: "pipeline-race",
    causes: &[
        "child-execed",
        "leader-reaped",
        "group-not-created",
        "late-foreground",
    ],
    summary: "A shell lost a race while it set up a job",
    symptoms: &[
        "a pager is sometimes \"suspended (tty output)\" when it starts",
        "\"child setpgid: Operation not permitted\"",
    ],
    rule: "A shell and its new children run at the same time, so the order of their calls varies. \
           A child may use the terminal and stop before it gets the foreground \
           (`late-foreground`). It may call exec before the shell calls `setpgid` \
           (`child-execed`). The shell may reap the first command of a pipeline, which ends the \
           group, before the next command joins (`leader-reaped`). Or a command may join before \
           the group exists (`group-not-created`). The culprit is the shell, and the subject is \
           the child. There is no finding if a call failed but the child is in the right group.",
    example: "python3 -c 'import os, subprocess; child = subprocess.Popen([\"sleep\", \"1\"]); \
              os.setpgid(child.pid, 0)'",
    cures: &[
        "Call `setpgid`, and `tcsetpgrp` for a foreground job, in both the shell and the child.",
        "Start the commands of a pipeline in order. Reap none of them until all have joined the \
         group.",
    ],
    on_event: Some(on_event),
    on_change: Some(on_change),
};

#[derive(Clone, Copy)]
enum Obstacle {
    ChildExeced,
    LeaderReaped(Who),
    GroupNotCreated(Who),
}

struct FailedJoin {
    at: Stamp,
    shell: Option<Who>,
    child: Process,
    wanted: Pgid,
    obstacle: Obstacle,
}

struct LateForeground {
    at: Stamp,
    shell: Option<Who>,
    child: Who,
    stopper: SharedSent,
}

fn on_event(context: &mut Context<'_>, body: &Body) {
    let Body::Setpgid(call) = body else { return };
    let Some(mut failure) = check_join(context.model, call) else {
        return;
    };
    context.after(SETTLE, |context| {
        let who = failure.child.who;
        if context.model.history_of(who).was_in(failure.wanted).is_no() {
            // Its exec may have been reported after the failed call.
            failure.child.who = context.model.renamed(who);
            context.report(Some(failure));
        }
    });
}

fn check_join(model: &Model, call: &Setpgid) -> Option<FailedJoin> {
    if !matches!(call.error, Some(Errno::EACCES | Errno::EPERM)) {
        return None;
    }
    let intent = model.setpgid_intent(call)?;
    let wanted = intent.group?;
    let child = model.process(intent.target)?;
    if child.sid != call.process.sid || child.leads_session() {
        return None;
    }
    let shell = if intent.target == call.process.pid {
        model.process(child.ppid).map(|parent| parent.who)
    } else {
        Some(call.process.who())
    };
    let obstacle = match model.latest(wanted.leader()) {
        _ if call.error == Some(Errno::EACCES) => Obstacle::ChildExeced,
        Some(leader) if leader.sid != child.sid => return None,
        Some(leader) if leader.led_group => Obstacle::LeaderReaped(leader.who),
        Some(leader) => Obstacle::GroupNotCreated(leader.who),
        None => return None,
    };
    Some(FailedJoin {
        at: model.now(),
        shell,
        child: child.clone(),
        wanted,
        obstacle,
    })
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let Change::Foreground { sid, to: pgid } = *change else {
        return;
    };
    let at = context.model.now();
    // The signal can be reported on either side of the handover.
    context.after(SETTLE, move |context| {
        if stuck(context.model, pgid).is_none() {
            return;
        }
        let mut handovers = context
            .model
            .session(sid)
            .into_iter()
            .flat_map(|session| &session.handovers);
        let shell = handovers
            .rfind(|handover| handover.at == at)
            .and_then(|handover| handover.by);
        // A descendant that gives the terminal back is not setting up a job.
        if shell.is_some_and(|shell| terminal::starter_in(context.model, shell, pgid).is_some()) {
            return;
        }
        context.unless_resolved(GRACE, move |model| {
            let stopper = stuck(model, pgid)?.clone();
            let child = model.renamed(stopper.target());
            let was_early = stopper.at.time - at.time < SETTLE;
            (was_early && model.is_stopped(child)).then_some(LateForeground {
                at,
                shell,
                child,
                stopper,
            })
        });
    });
}

/// The signal with which a member's own access to the terminal has stopped it, or is about to.
fn stuck(model: &Model, pgid: Pgid) -> Option<&SharedSent> {
    model.live_members(pgid).into_iter().find_map(|member| {
        let sent = model.history_of(member.who).got(Signal::stops).yes()?;
        let not_continued = model.history_since(member.who, sent.at).continued().is_no();
        (sent.is_for_own_access() && sent.takes_effect() && not_continued).then_some(sent)
    })
}

fn shell_name(model: &Model, shell: Option<Who>) -> String {
    shell.map_or("the shell".into(), |shell| words::program(model, shell))
}

impl Diagnosis for FailedJoin {
    fn draft(&self, model: &Model) -> Draft {
        let (child, shell) = (&self.child, shell_name(model, self.shell));
        let draft = Draft::about(self.at, child)
            .culprit(self.shell)
            .subjects([child.who])
            .say(format!(
                "{} could not join group {}.",
                child.who, self.wanted
            ));
        let draft = match self.obstacle {
            Obstacle::ChildExeced => draft
                .cause("child-execed")
                .say("It had already called exec, so its parent's setpgid failed.")
                .hint(format!(
                    "in {shell}, have the child call setpgid too, between fork and exec. The \
                     parent can then ignore EACCES."
                )),
            Obstacle::LeaderReaped(leader) => draft
                .cause("leader-reaped")
                .say(format!(
                    "That group, which {leader} had led, no longer existed."
                ))
                .hint(format!(
                    "have {shell} reap no child until all have joined the group (block SIGCHLD \
                     until then). A zombie keeps its group alive."
                )),
            Obstacle::GroupNotCreated(leader) => draft
                .cause("group-not-created")
                .say(format!("{leader} did not lead a group yet."))
                .hint(format!(
                    "have {shell} start the commands in order, and call setpgid for each one \
                     before it forks the next."
                )),
        };
        draft.say(format!(
            "{} stayed in group {}, so Ctrl-C and Ctrl-Z do not treat it as part of its job.",
            child.who, child.pgid
        ))
    }
}

impl Diagnosis for LateForeground {
    fn draft(&self, model: &Model) -> Draft {
        let Self {
            at, child, stopper, ..
        } = self;
        let handing = match self.shell {
            Some(shell) => format!("{shell} gave its job"),
            None => "its job got".into(),
        };
        let access = words::access(stopper.origin, stopper.request);
        Draft::new(*at, &stopper.process)
            .cause("late-foreground")
            .culprit(self.shell)
            .subjects([*child])
            .evidence([stopper.at])
            .say(format!(
                "{} stopped {child}, and it is still stopped.",
                stopper.signal
            ))
            .say(format!("It {access} before {handing} the terminal."))
            .hint(format!(
                "in {}, have the child call tcsetpgrp too, before exec and with SIGTTOU ignored. \
                 After giving the terminal to a stopped job, send SIGCONT to its group.",
                shell_name(model, self.shell)
            ))
    }
}

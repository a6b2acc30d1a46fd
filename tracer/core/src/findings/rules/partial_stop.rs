use crate::{
    event::{Origin, Who},
    findings::{Context, Diagnosis, Draft, Rule, Topic},
    limits::{GRACE, SETTLE},
    model::{Change, Model, Process, Sent, SharedSent, State},
    words,
};

pub const RULE: Rule = Rule {
    kind: "partial-stop",
    causes: &[],
    summary: "Part of the foreground job stopped, and the shell waits on",
    symptoms: &["Ctrl-Z hangs the terminal, with no prompt"],
    rule: "A shell learns of a stop only from its own children. Here a member of the foreground \
           job has been stopped for a second while the process that the shell waits for runs on, \
           so the shell never takes the terminal back. The culprit is the process that stopped, \
           and the subjects are those that still run. It is `info` if another process stopped it \
           on purpose, as a debugger or a test does.",
    example: "sh -c 'sh -c \"kill -TSTP \\$\\$\"; true'",
    cures: &[
        "Suspend with `kill(0, SIGTSTP)`, which stops the whole job, in place of `raise`.",
        "Have the wrapper leave SIGTSTP at its default, or wait with `WUNTRACED` and stop \
         itself too.",
        "To get out now, run `kill -s CONT PID` on the stopped process from another terminal.",
    ],
    on_event: None,
    on_change: Some(on_change),
};

struct PartialStop {
    stopped: Who,
    cause: SharedSent,
    /// Those that the shell waits for, which run on.
    awaited: Vec<Who>,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let Change::Stopped {
        cause: Some(cause), ..
    } = change
    else {
        return;
    };
    if !holds_its_target(context.model, cause) {
        return;
    }
    context.collect(
        Topic::Group(cause.process.pgid),
        cause,
        SETTLE,
        |context, batch| {
            if check(context.model, &batch).is_some() {
                context.unless_resolved(GRACE, move |model| check(model, &batch));
            }
        },
    );
}

/// Whether the target is in the foreground, and still in the stop that this signal caused.
fn holds_its_target(model: &Model, cause: &Sent) -> bool {
    let Some(process) = model.alive(cause.target()) else {
        return false;
    };
    let same_stop = process
        .stopped_by()
        .is_some_and(|present| present.at == cause.at);
    same_stop && model.in_foreground(process)
}

fn check(model: &Model, batch: &[SharedSent]) -> Option<PartialStop> {
    let cause = batch.iter().find(|cause| holds_its_target(model, cause))?;
    let stopped = model.alive(cause.target())?;
    // Under `tracer run` the shell is untraced, and waits for the command.
    let tied_outside = model.group(stopped.pgid)?.tied_outside;
    let is_awaited = |member: &Process| {
        let is_topmost = member.born.is_none() && model.process(member.ppid).is_none();
        member.ties || tied_outside && is_topmost
    };
    let mut awaited = model.live_members(stopped.pgid);
    awaited.retain(|member| member.state == State::Running && is_awaited(member));
    if awaited.is_empty() {
        return None;
    }
    Some(PartialStop {
        stopped: stopped.who,
        cause: cause.clone(),
        awaited: words::whos(awaited),
    })
}

impl Diagnosis for PartialStop {
    fn draft(&self, _: &Model) -> Draft {
        let (who, runner) = (self.stopped, self.awaited[0]);
        let root = self.cause.before_reraise();
        let on_purpose =
            root.origin == Origin::Process && !root.is_self_sent() && !root.is_group_wide();
        let cure = if root.is_group_wide() {
            format!(
                "have {} leave {} at its default, or stop itself when its child stops.",
                runner.comm, root.signal
            )
        } else {
            format!(
                "have {} suspend its whole job with kill(0, SIGTSTP), or have {} stop itself \
                 when its child stops.",
                who.comm, runner.comm
            )
        };
        Draft::new(self.cause.at, &self.cause.process)
            .info_if(on_purpose)
            .culprit(who)
            .subjects(self.awaited.iter().copied())
            .say(format!(
                "{who} was stopped by {} {}, but the rest of the foreground job was not.",
                root.signal,
                words::source(root)
            ))
            .say(format!(
                "The shell is waiting for {}, which runs on, so no prompt comes.",
                words::list(&self.awaited)
            ))
            .hint(cure)
            .for_now(
                who,
                &format!(
                    "To get out now, run `kill -s CONT {}` in another terminal.",
                    who.pid
                ),
            )
    }
}

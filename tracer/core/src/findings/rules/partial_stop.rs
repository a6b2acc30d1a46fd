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
    summary: "Only part of the foreground job stopped, so no prompt appears",
    symptoms: &["Ctrl-Z hangs the terminal, with no prompt"],
    rule: "A shell sees only the stops of its own children. Here one member of the foreground job \
           was stopped for a second, while the shell's child kept running. So the shell does not \
           take the terminal back. The culprit is the process that stopped, and the subjects are \
           the shell's children that still run. The finding is `info` if another process sent the \
           signal to the culprit alone, as a debugger or a test does.",
    example: "sh -c 'sh -c \"kill -TSTP \\$\\$\"; true'",
    cures: &[
        "Suspend with `kill(0, SIGTSTP)` instead of `raise`. That stops the whole job.",
        "Have the wrapper leave SIGTSTP at its default, or wait with `WUNTRACED` and stop itself \
         too.",
        "To continue now, run `kill -s CONT PID` in another terminal, with the pid of the stopped \
         process.",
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
    fn draft(&self, model: &Model) -> Draft {
        let (who, runner) = (self.stopped, self.awaited[0]);
        let root = self.cause.before_reraise();
        let on_purpose =
            root.origin == Origin::Process && !root.is_self_sent() && !root.is_group_wide();
        let cure = if root.is_group_wide() {
            format!(
                "have {} leave {} at its default, or stop itself when its child stops.",
                words::program(model, runner),
                root.signal
            )
        } else if on_purpose {
            format!(
                "to stop the whole job, have {} signal the group, not one process.",
                root.author()
                    .map_or("the sender".into(), |who| words::program(model, who))
            )
        } else {
            format!(
                "have {} suspend its whole job with kill(0, SIGTSTP). Or have {} stop itself when \
                 its child stops.",
                words::program(model, who),
                words::program(model, runner)
            )
        };
        Draft::new(self.cause.at, &self.cause.process)
            .info_if(on_purpose)
            .culprit(who)
            .subjects(self.awaited.iter().copied())
            .say(format!(
                "Only part of the foreground job stopped. {who} was stopped by {} {}.",
                root.signal,
                words::source(root)
            ))
            .say(format!(
                "{} kept running. A shell shows its prompt only when its own children stop.",
                words::list(&self.awaited)
            ))
            .hint(cure)
            .for_now(
                who,
                &format!(
                    "To continue now, run `kill -s CONT {}` in another terminal.",
                    who.pid
                ),
            )
    }
}

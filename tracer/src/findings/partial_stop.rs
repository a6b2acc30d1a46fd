use super::{Context, Draft, Rule, SETTLE, Seen, Wait, words};
use crate::{
    model::{Change, Model, Process, Signalling, State},
    trace::event::Origin,
};

pub const RULE: Rule = Rule {
    kind: "partial-stop",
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
        "To get out now, run `kill -CONT` on the stopped process from another terminal.",
    ],
    observe,
};

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    if let Seen::Change(Change::Stopped {
        who,
        cause: Some(cause),
    }) = seen
        && context
            .model
            .alive(*who)
            .is_some_and(|process| in_foreground(context.model, process))
    {
        context.gather(
            [cause.process.pgid.0, 0, 0],
            SETTLE,
            [cause.clone()],
            |context, batch| {
                if hang(context.model, &batch).is_some() {
                    context.after(Wait::Grace, move |context| judge(context, &batch));
                }
            },
        );
    }
}

fn in_foreground(model: &Model, process: &Process) -> bool {
    model
        .session(process.sid)
        .is_some_and(|session| session.foreground == Some(process.pgid))
}

/// The first process that is still stopped, with its cause, and those that the shell waits for.
fn hang<'a>(
    model: &'a Model,
    batch: &'a [Signalling],
) -> Option<(&'a Process, &'a Signalling, Vec<&'a Process>)> {
    let (stopped, cause) = batch.iter().find_map(|cause| {
        let process = model.alive(cause.target())?;
        let same_stop = process.stop.as_ref()?.1.as_ref()?.at == cause.at;
        (same_stop && in_foreground(model, process)).then_some((process, cause))
    })?;
    // Under `tracer run` the shell is untraced, and waits for the command.
    let tied_outside = model.group(stopped.pgid)?.tied_outside;
    let mut awaited = model.live_members(stopped.pgid);
    awaited.retain(|member| {
        member.state == State::Running
            && (member.ties
                || tied_outside && member.born.is_none() && model.process(member.ppid).is_none())
    });
    (!awaited.is_empty()).then_some((stopped, cause, awaited))
}

fn judge(context: &mut Context<'_>, batch: &[Signalling]) {
    let Some((stopped, cause, awaited)) = hang(context.model, batch) else {
        return;
    };
    let (who, root, runner) = (stopped.who, cause.before_reraise(), awaited[0].who);
    let hint = if root.is_group_wide() {
        format!(
            "have {} leave {} at its default, or stop itself when its child stops.",
            runner.comm, root.signal
        )
    } else {
        format!(
            "have {} suspend its whole job with kill(0, SIGTSTP), or have {} stop itself when \
             its child stops.",
            who.comm, runner.comm
        )
    };
    context.report(
        Draft::about(cause.at, stopped)
            .info_if(
                root.origin == Origin::Process && !root.is_self_sent() && !root.is_group_wide(),
            )
            .culprit(who)
            .subjects(words::whos(awaited.iter().copied()))
            .say(format!(
                "{who} was stopped by {} {}, but the rest of the foreground job was not.",
                root.signal,
                words::source(root)
            ))
            .say(format!(
                "The shell is waiting for {}, which runs on, so no prompt comes.",
                words::list(words::whos(awaited))
            ))
            .hint(format!(
                "{hint} To get out now, run `kill -CONT {}` in another terminal.",
                who.pid
            )),
    );
}

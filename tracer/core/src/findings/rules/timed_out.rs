use crate::{
    event::{Body, EndReason, Ending, Span},
    findings::{Context, Diagnosis, Draft, Rule, Severity, look::Look},
    model::{Model, Process},
};

pub const RULE: Rule = Rule {
    kind: "timed-out",
    causes: &["timeout", "stall"],
    summary: "The command did not finish in time, so `run` ended it",
    symptoms: &["`tracer run` exits with 124"],
    rule: "The command of `run` was still running after `--timeout` (`timeout`). Or it had been in \
           one stall for `--stall-timeout` (`stall`). The finding has the chain of its waits at \
           that moment. The culprit is the process at the end of the chain.",
    example: "tracer run --stall-timeout 1s -- sh -c 'x=$(sleep 60 &)'",
    cures: &[
        "Follow the hint, which is chosen for the end of the chain.",
        "If the command was working, give it more time.",
    ],
    on_event: Some(on_event),
    on_change: None,
};

struct TimeOut<'a> {
    command: &'a Process,
    ending: &'a Ending,
    look: Option<Look>,
}

fn on_event(context: &mut Context<'_>, body: &Body) {
    if let Body::Ending(ending) = body
        && ending.reason != EndReason::KillLeftovers
        && let Some(command) = context.model.command()
    {
        let look = context.last_look().cloned();
        context.report(Some(TimeOut {
            command,
            ending,
            look,
        }));
    }
}

impl Diagnosis for TimeOut<'_> {
    fn draft(&self, model: &Model) -> Draft {
        let limit = Span::millis(
            i64::try_from(self.ending.limit)
                .unwrap_or(i64::MAX)
                .min(i64::MAX / 1000),
        );
        let (cause, opening) = match self.ending.reason {
            EndReason::StallTimeout => (
                "stall",
                format!("The command has been in one stall for {limit}."),
            ),
            _ => (
                "timeout",
                format!("The command is still running after {limit}."),
            ),
        };
        let draft = Draft::about(model.now(), self.command)
            .cause(cause)
            .severity(Severity::Error)
            .subjects([self.command.who])
            .say(opening);
        match &self.look {
            Some(look) => look.complete(draft),
            None => draft
                .culprit(self.command.who)
                .say("Its waits could not be read in time.")
                .hint("a read of /proc can hang on a network file system. Look at the mounts that it uses."),
        }
    }
}

use super::{Context, Diagnosis, Draft, Rule};
use crate::{
    model::Model,
    trace::{Body, Errno, Pgid, Stamp, Who, event::Kill},
};

pub const RULE: Rule = Rule {
    kind: "signal-to-nobody",
    summary: "A signal went to a group that does not exist",
    symptoms: &["\"kill: (-1234): No such process\", and the children live on"],
    rule: "`kill(-N)` signals the group with id N, and process N leads a group only if somebody \
           called `setpgid` or `setsid` for it; scripts do not. The culprit is the sender. It is \
           a warning when process N is known never to have led a group, and `info` when the \
           group may simply have ended.",
    example: "bash -c 'sleep 1 & kill -- -$!'",
    cures: &[
        "Make the group first: `setpgid` in both parent and child, or `set -m` in a script. A \
         new group misses Ctrl-C, and touching the terminal stops it.",
        "Or signal the processes by pid.",
    ],
    on_event: Some(on_event),
    on_change: None,
};

/// What is known of the process whose pid the group would have had.
enum Namesake {
    NeverLed { who: Who, pgid: Pgid },
    GroupEnded,
    Unknown,
}

struct Void {
    at: Stamp,
    call: Kill,
    namesake: Namesake,
}

fn on_event(context: &mut Context<'_>, body: &Body) {
    if let Body::Kill(call) = body {
        context.report(check(context.model, call));
    }
}

fn check(model: &Model, call: &Kill) -> Option<Void> {
    if call.pid >= -1 || call.error != Some(Errno::ESRCH) {
        return None;
    }
    let pid = model.translate(&call.process, call.pid.saturating_neg());
    let namesake = match pid.and_then(|pid| model.latest(pid)) {
        Some(process) if process.led_group => Namesake::GroupEnded,
        Some(process) if process.is_alive() || process.born.is_some() => Namesake::NeverLed {
            who: process.who,
            pgid: process.pgid,
        },
        _ => Namesake::Unknown,
    };
    Some(Void {
        at: model.now(),
        call: call.clone(),
        namesake,
    })
}

impl Diagnosis for Void {
    fn draft(&self, _: &Model) -> Draft {
        let Self { call, .. } = self;
        let sender = call.process.who();
        let draft = Draft::new(self.at, &call.process)
            .culprit(sender)
            .say(format!(
                "{sender} sent {} to group {}, which does not exist.",
                call.signal,
                call.pid.unsigned_abs()
            ));
        let why = match self.namesake {
            Namesake::NeverLed { who, pgid } => {
                return draft
                    .say(format!(
                        "{who} never led a group: it was in group {pgid}, and nothing there got \
                         the signal."
                    ))
                    .hint(
                        "make the group first (setpgid, or `set -m` in a script), or signal by \
                         pid. A new group misses Ctrl-C, and touching the terminal stops it.",
                    );
            }
            Namesake::GroupEnded => "That group had already ended.",
            Namesake::Unknown => "The trace does not show whether that group ever existed.",
        };
        draft
            .routine_if(true)
            .say(why)
            .hint("nothing, if this is clean-up after a job that has ended.")
    }
}

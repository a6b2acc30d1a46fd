use super::{Context, Draft, Rule, Seen};
use crate::trace::{Body, Errno};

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
    observe,
};

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    let Seen::Event(Body::Kill(call)) = seen else {
        return;
    };
    if call.pid >= -1 || call.error != Some(Errno::ESRCH) {
        return;
    }
    let (model, who, number) = (context.model, call.process.who(), call.pid.saturating_neg());
    let namesake = model
        .translate(&call.process, number)
        .and_then(|pid| model.latest(pid));
    let never_led = namesake
        .filter(|process| !process.led_group && (process.is_alive() || process.born.is_some()));
    let why = match (never_led, namesake) {
        (Some(process), _) => format!(
            "{} never led a group: it was in group {}, and nothing there got the signal.",
            process.who, process.pgid
        ),
        (_, Some(process)) if process.led_group => "That group had already ended.".into(),
        _ => "The trace does not show whether that group ever existed.".into(),
    };
    let draft = Draft::new(model.now(), &call.process)
        .routine_if(never_led.is_none())
        .culprit(who);
    context.report(
        draft
            .say(format!(
                "{who} sent {} to group {number}, which does not exist.",
                call.signal
            ))
            .say(why)
            .hint(if never_led.is_some() {
                "make the group first (setpgid, or `set -m` in a script), or signal by pid. A \
                 new group misses Ctrl-C, and touching the terminal stops it."
            } else {
                "nothing, if this is clean-up after a job that has ended."
            }),
    );
}

use super::{Context, Draft, GRACE, Rule, SETTLE, Seen, Wait, words};
use crate::{
    model::{Change, Sent, Signalling},
    trace::event::{Handling, Origin, Outcome},
};

pub const RULE: Rule = Rule {
    kind: "duplicate-signal",
    summary: "One signal reached a handler twice",
    symptoms: &["one Ctrl-C acts as two, and forces a quit in the middle of a clean shutdown"],
    rule: "Ctrl-C, or a signal to a group, reached both a wrapper and its child, and the \
           wrapper passed its copy on. The child's handler ran twice. The culprit is the relay, \
           and the subject is the receiver. It is `info` if the receiver only waits for a child \
           of its own, as the shell under `npm run` does.",
    // The relay pauses, since a copy that comes while the first is pending merges with it.
    example: "sh -c 'trap \"sleep 0.2; kill \\$!\" TERM; \
              perl -e \"\\$SIG{TERM} = sub { }; kill TERM => 0; sleep 2\" & wait; wait'",
    cures: &[
        "Do not pass on a signal that came from the terminal (`si_code` is `SI_KERNEL`) to a \
         child in the same group.",
        "Start the program with `exec`, so that there is no wrapper.",
        "A group of its own stops the direct copy, but touching the terminal then stops the child.",
    ],
    observe,
};

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    if let Seen::Change(Change::Sent(relayed)) = seen
        && relayed.origin == Origin::Process
        && relayed.signal.terminates()
        && reaches_handler(relayed)
        && !relayed.is_self_sent()
        && relayed
            .because
            .as_ref()
            .is_some_and(|original| original.signal == relayed.signal)
    {
        await_delivery(context, relayed.clone());
    }
}

fn reaches_handler(sent: &Sent) -> bool {
    (sent.handling == Handling::Caught || sent.blocked) && sent.result == Outcome::Queued
}

fn await_delivery(context: &mut Context<'_>, relayed: Signalling) {
    context.after(Wait::For(SETTLE), move |context| {
        let (Some(original), Some(target)) =
            (&relayed.because, context.model.find(relayed.target()))
        else {
            return;
        };
        let is_copy = |got: &Sent| {
            let same_send = (got.signal, got.origin, got.sent_by(), got.aim)
                == (
                    original.signal,
                    original.origin,
                    original.sent_by(),
                    original.aim,
                );
            let gap = (got.at.time - original.at.time).max(original.at.time - got.at.time);
            same_send && got.is_group_wide() && gap < SETTLE && reaches_handler(got)
        };
        let recall = |since| context.model.recall(target.who, since);
        let is_it = |signal| signal == relayed.signal;
        let Some(direct) = recall(original.at.earlier_by(SETTLE))
            .got_such(is_it, is_copy)
            .yes()
        else {
            return;
        };
        if !recall(direct.at.min(relayed.at))
            .handled_twice(relayed.signal)
            .is_yes()
        {
            if target.is_alive() && context.may_wait(relayed.at, GRACE) {
                await_delivery(context, relayed.clone());
            }
            return;
        }
        // A shell that waits for its command only notes the signal, and dies of it afterwards.
        let waits = context
            .model
            .children(target.who.pid)
            .iter()
            .any(|child| context.model.recall_all(child.who).got(is_it).is_yes());
        if target.is_alive() && target.last_fork.is_some() && context.may_wait(relayed.at, GRACE) {
            return await_delivery(context, relayed.clone());
        }
        let waited = target.last_fork.is_some()
            && target
                .end
                .as_ref()
                .is_some_and(|end| end.signal == Some(relayed.signal));
        let (who, relay, signal) = (target.who, original.target(), relayed.signal);
        context.report(
            Draft::new(relayed.at, &relayed.process)
                .routine_if(waited || target.is_alive() && waits)
                .culprit(relay)
                .subjects([who])
                .evidence([direct.at, original.at])
                .say(format!(
                    "{who} handled one {signal} twice. The signal {} went to its whole group,",
                    words::source(direct)
                ))
                .say(format!(
                    "and {relay} passed its own copy on {} later.",
                    relayed.at.time - original.at.time
                ))
                .hint(format!(
                    "have {} not pass on what the whole group got (for keys, si_code is \
                     SI_KERNEL), or exec the program. A separate group also works, but touching \
                     the terminal then stops {}.",
                    relay.comm, who.comm
                )),
        );
    });
}

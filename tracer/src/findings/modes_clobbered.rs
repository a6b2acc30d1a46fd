use super::{Context, Draft, GRACE, Rule, Seen, words};
use crate::{
    model::{Model, State},
    trace::{Body, Signal, Who, event::Handling},
};

pub const RULE: Rule = Rule {
    kind: "modes-clobbered",
    summary: "A background process changed the terminal's modes",
    symptoms: &["the prompt or an editor garbles keys after a background job starts or ends"],
    rule: "The kernel stops a background process that changes the terminal's modes, unless it \
           ignores or blocks SIGTTOU. This one did, and so overwrote the modes of the running \
           foreground job. The culprit is the writer, and the subjects are the foreground group. \
           Writing back the same modes is no finding, nor is a shell preparing or clearing up \
           after its own job. It is `info` when the writer is tidying up after Ctrl-Z: if its \
           parent stops first, as git does above less, the shell may already have the terminal.",
    example: "(trap '' TTOU; sleep 0.3; stty sane) &",
    cures: &[
        "Change or restore modes only while `tcgetpgrp(fd) == getpgrp()`.",
        "Keep the terminal away from the background program: redirect all three streams.",
    ],
    observe,
};

/// It has just caught SIGTSTP, and has yet to stop itself.
fn is_suspending(model: &Model, who: Who) -> bool {
    let Some(caught) = model
        .recall(who, model.now().earlier_by(GRACE))
        .handled(Signal::SIGTSTP)
        .yes()
    else {
        return false;
    };
    !model.recall(who, caught.at()).stopped().is_yes()
}

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    let Seen::Event(Body::Ioctl(call)) = seen else {
        return;
    };
    let (Some(before), Some(after), Some(owner)) =
        (call.before, call.after, call.process.foreground)
    else {
        return;
    };
    let shielded = call.handling == Handling::Ignored || call.blocked;
    if !(call.controlling && shielded && call.process.in_background() && before != after) {
        return;
    }
    let (model, who) = (context.model, call.process.who());
    let mut victims = model.live_members(owner);
    victims.retain(|victim| victim.state == State::Running);
    let untraced = model.group(owner).is_none()
        && model.latest(owner.leader()).is_none()
        && model.is_partial();
    let own_job = model.find(who).is_some_and(|shell| shell.manages_jobs)
        && victims
            .iter()
            .any(|victim| model.ancestors(victim).any(|ancestor| ancestor.who == who));
    if victims.is_empty() && !untraced || own_job {
        return;
    }
    let turned = |switches: Vec<&str>, how| {
        (!switches.is_empty()).then(|| format!("turned {how} {}", words::list(switches)))
    };
    let changes: Vec<_> = turned(after.lost_in(before), "on")
        .into_iter()
        .chain(turned(before.lost_in(after), "off"))
        .collect();
    let changes = if changes.is_empty() {
        "changed the terminal's modes".into()
    } else {
        changes.join(", and ")
    };
    context.report(
        Draft::new(model.now(), &call.process)
            .routine_if(is_suspending(model, who))
            .culprit(who)
            .subjects(words::whos(victims))
            .say(format!(
                "{who} {changes} from the background, while {} was using the terminal.",
                words::group(model, owner)
            ))
            .say(format!(
                "The kernel let it, because it {} SIGTTOU.",
                if call.blocked { "blocks" } else { "ignores" }
            ))
            .hint(format!(
                "have {} change modes only while tcgetpgrp(fd) == getpgrp(), or redirect all \
                 three of its streams.",
                who.comm
            )),
    );
}

use super::{Context, Draft, Rule, Seen, words};
use crate::model::Change;

pub const RULE: Rule = Rule {
    kind: "terminal-stolen",
    summary: "TIOCSCTTY took a terminal from another session",
    symptoms: &["a shell suddenly has no job control, and Ctrl-C goes elsewhere"],
    rule: "A privileged session leader can force a terminal to be its own with `TIOCSCTTY` and \
           the argument 1. Every process of the session that had it loses it, without a signal. \
           The culprit is the taker, and the subjects are those who lost it.",
    example: "sudo setsid --ctty --wait true",
    cures: &[
        "Pass 0 to `TIOCSCTTY`, which fails instead of stealing.",
        "Give the new session a pty of its own.",
    ],
    observe,
};

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    let Seen::Change(Change::Stolen { by, from, losers }) = seen else {
        return;
    };
    let (model, Some(thief)) = (context.model, context.model.find(*by)) else {
        return;
    };
    let tty = thief.tty.map_or("a terminal".into(), |tty| tty.to_string());
    context.report(
        Draft::about(model.now(), thief)
            .culprit(*by)
            .subjects(losers.iter().copied())
            .say(format!(
                "{by} forced {tty} to be its own terminal (TIOCSCTTY), and so took it from \
                 session {from}: {}.",
                words::list(losers)
            ))
            .say("They now get no Ctrl-C, Ctrl-Z or hangup, and cannot open /dev/tty.".to_owned())
            .hint(format!(
                "give {} a pty of its own, or have it pass 0 to TIOCSCTTY, which fails instead \
                 of stealing.",
                by.comm
            )),
    );
}

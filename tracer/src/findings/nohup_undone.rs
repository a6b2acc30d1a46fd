use super::{Context, Draft, GRACE, Rule, SETTLE, Seen, words};
use crate::{
    model::{Change, Signalling},
    trace::{Signal, event::Handling},
};

pub const RULE: Rule = Rule {
    kind: "nohup-undone",
    summary: "A program under nohup took SIGHUP after all",
    symptoms: &["a job dies at logout in spite of `nohup`"],
    rule: "`nohup` only starts a program with SIGHUP ignored. This program then installed a \
           handler or restored the default, as many runtimes and launchers do, and so received a \
           SIGHUP. It is both culprit and subject. It is `info` if the signal came from no \
           hangup and the program lived on, as a daemon that reloads does.",
    example: "nohup perl -e '$SIG{HUP} = \"DEFAULT\"; sleep 60' >/dev/null 2>&1 & sleep 0.5; \
              kill -HUP $!",
    cures: &[
        "Keep the signal from being sent: use `setsid`, `disown`, tmux or `systemd-run`.",
        "In the program, leave SIGHUP alone if it was ignored at the start.",
    ],
    observe,
};

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    if let Seen::Change(Change::Sent(sent)) = seen
        && sent.signal == Signal::SIGHUP
        && sent.handling != Handling::Ignored
        && !sent.is_self_sent()
        && context
            .model
            .alive(sent.target())
            .is_some_and(|target| target.nohup.is_some())
    {
        context.gather([sent.process.pid.0, 0, 0], SETTLE, [sent.clone()], judge);
    }
}

fn judge(context: &mut Context<'_>, batch: Vec<Signalling>) {
    let (model, sent) = (context.model, batch[0].clone());
    let (died, from_hangup) = (words::was_fatal(model, &sent), sent.hangup().is_some());
    if !died && context.may_wait(sent.at, GRACE) {
        return context.gather([sent.process.pid.0, 0, 0], SETTLE, batch, judge);
    }
    let who = model.renamed(sent.target());
    let change = if sent.handling == Handling::Caught {
        "installed a handler for it"
    } else {
        "restored its default action"
    };
    context.report(
        Draft::new(sent.at, &sent.process)
            .tty(sent.tty)
            .routine_if(!died && !from_hangup)
            .culprit(who)
            .subjects([who])
            .evidence(model.find(who).and_then(|process| process.nohup))
            .say(format!(
                "{who} started with SIGHUP ignored, as under nohup, and then {change}."
            ))
            .say(format!(
                "So SIGHUP {} reached it: {}.",
                words::source(&sent),
                words::fate(model, &sent)
            ))
            .hint(format!(
                "nohup cannot protect {0}; start it with setsid, under tmux or with \
                 systemd-run. Or have {0} leave SIGHUP alone when it finds it ignored.",
                who.comm
            )),
    );
}

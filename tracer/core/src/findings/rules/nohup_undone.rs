use crate::{
    event::{Handling, Signal},
    explain,
    findings::{Context, Diagnosis, Draft, Rule, Topic, Verdict},
    limits::GRACE,
    model::{Change, Model, SharedSent},
    words,
};

pub const RULE: Rule = Rule {
    kind: "nohup-undone",
    causes: &[],
    summary: "A program under nohup still got SIGHUP",
    symptoms: &["a job dies at logout in spite of `nohup`"],
    rule: "`nohup` only starts a program with SIGHUP ignored. This program then installed a \
           handler or restored the default action, as many runtimes and launchers do. So a later \
           SIGHUP reached it. The program is both culprit and subject. The finding is `info` if \
           the signal did not come from a hangup and the program survived, as in a daemon's \
           reload.",
    example: "nohup perl -e '$SIG{HUP} = \"DEFAULT\"; sleep 60' >/dev/null 2>&1 & sleep 0.5; \
              kill -HUP $!",
    cures: &[
        "Prevent the signal: use `setsid`, `disown`, tmux or `systemd-run`.",
        "In the program, leave SIGHUP alone if it was ignored at the start.",
    ],
    on_event: None,
    on_change: Some(on_change),
};

struct Undoing {
    sent: SharedSent,
    died: bool,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let Change::Sent(sent) = change else { return };
    if sent.signal != Signal::SIGHUP || sent.handling == Handling::Ignored || sent.is_self_sent() {
        return;
    }
    let Some(target) = context.model.alive(sent.target()) else {
        return;
    };
    if target.began_ignoring(Signal::SIGHUP).is_some() {
        context.gather(Topic::Process(target.who.pid), sent, GRACE, check);
    }
}

fn check(model: &Model, batch: &[SharedSent]) -> Verdict<Undoing> {
    let sent = batch[0].clone();
    let died = explain::was_fatal(model, &sent);
    Verdict::open_if(!died, Some(Undoing { sent, died }))
}

impl Diagnosis for Undoing {
    fn draft(&self, model: &Model) -> Draft {
        let sent = &self.sent;
        let who = model.renamed(sent.target());
        let change = match sent.handling {
            Handling::Caught => "installed a handler",
            _ => "restored the default action",
        };
        let in_program = format!(
            "have {} leave SIGHUP alone if it is ignored at the start",
            words::program(model, who)
        );
        let hint = match sent.hangup() {
            Some(_) => format!(
                "start the program with setsid, tmux or systemd-run, because nohup cannot protect \
                 it. Or {in_program}."
            ),
            None => format!("{in_program}."),
        };
        Draft::new(sent.at, &sent.process)
            .tty(sent.tty)
            .routine_if(!self.died && sent.hangup().is_none())
            .culprit(who)
            .subjects([who])
            .evidence(
                model
                    .find(who)
                    .and_then(|process| process.began_ignoring(Signal::SIGHUP)),
            )
            .say(format!(
                "{who} no longer ignored SIGHUP. It started with the signal ignored, as under \
                 nohup, but then {change}."
            ))
            .say(format!(
                "SIGHUP {} reached it: {}.",
                words::source(sent),
                words::fate(model, sent)
            ))
            .hint(hint)
    }
}

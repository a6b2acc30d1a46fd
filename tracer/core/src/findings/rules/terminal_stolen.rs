use crate::{
    event::{Sid, Stamp, Who},
    findings::{Context, Diagnosis, Draft, Rule},
    model::{Change, Model, Process},
    words,
};

pub const RULE: Rule = Rule {
    kind: "terminal-stolen",
    causes: &[],
    summary: "TIOCSCTTY took a terminal from another session",
    symptoms: &["a shell suddenly has no job control, and Ctrl-C goes elsewhere"],
    rule: "A privileged session leader can take a terminal from another session, with `TIOCSCTTY` \
           and the argument 1. Every process of that session loses the terminal, and gets no \
           signal. The culprit took the terminal, and the subjects lost it.",
    example: "sudo setsid --ctty --wait true",
    cures: &[
        "Pass 0 to `TIOCSCTTY`. The call then fails if another session has the terminal.",
        "Give the new session a pty of its own.",
    ],
    on_event: None,
    on_change: Some(on_change),
};

struct Theft {
    at: Stamp,
    thief: Process,
    from: Sid,
    losers: Vec<Who>,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let Change::Stolen { by, from, losers } = change else {
        return;
    };
    let Some(thief) = context.model.find(*by) else {
        return;
    };
    context.report(Some(Theft {
        at: context.model.now(),
        thief: thief.clone(),
        from: *from,
        losers: losers.clone(),
    }));
}

impl Diagnosis for Theft {
    fn draft(&self, model: &Model) -> Draft {
        let who = self.thief.who;
        let tty = self
            .thief
            .tty
            .map_or("a terminal".into(), |tty| tty.to_string());
        Draft::about(self.at, &self.thief)
            .culprit(who)
            .subjects(self.losers.iter().copied())
            .say(format!(
                "{who} took {tty} from session {} with TIOCSCTTY. {} lost the terminal.",
                self.from,
                words::list(&self.losers)
            ))
            .say("That session now gets no Ctrl-C, Ctrl-Z or hangup, and cannot open /dev/tty.")
            .hint(format!(
                "give {} a pty of its own. Or have it pass 0 to TIOCSCTTY, which then fails if \
                 another session has the terminal.",
                words::program(model, who)
            ))
    }
}

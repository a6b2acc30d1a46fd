use crate::{
    event::{Body, Signal, Stamp, View},
    findings::{Context, Diagnosis, Draft, Rule},
    model::{Model, Setter, Suppression},
    words,
};

pub const RULE: Rule = Rule {
    kind: "child-status-lost",
    causes: &[],
    summary: "An inherited setting made the kernel discard a child's status",
    symptoms: &[
        "\"waitpid: No child processes\"",
        "a failed command is reported as a success",
    ],
    rule: "A process that ignores SIGCHLD tells the kernel to throw its children's statuses \
           away, and that setting is inherited. This program started with it, a child ended, and \
           its wait failed with ECHILD. The culprit is the ancestor that first ignored the \
           signal, and the subject is the program. A program's own choice is no finding.",
    example: "perl -e '$SIG{CHLD} = \"IGNORE\"; system \"env\", \"--ignore-signal=CHLD\", \
              \"python3\", \"-c\", \"import os; os.system(str(1))\"'",
    cures: &[
        "Reset SIGCHLD to its default between `fork` and `exec`.",
        "Or have the program reset it as it starts.",
    ],
    on_event: Some(on_event),
    on_change: None,
};

struct Loss {
    at: Stamp,
    program: View,
    child_ended: Stamp,
    setter: Setter,
}

fn on_event(context: &mut Context<'_>, body: &Body) {
    if let Body::WaitError(error) = body {
        context.report(check(context.model, error.process));
    }
}

fn check(model: &Model, program: View) -> Option<Loss> {
    let process = model.find(program.who())?;
    let setter = process
        .masks
        .inherited(Signal::SIGCHLD, Suppression::Ignored)?;
    let child = process.last_child.filter(|child| child.discarded)?;
    Some(Loss {
        at: model.now(),
        program,
        child_ended: child.at,
        setter,
    })
}

impl Diagnosis for Loss {
    fn draft(&self, model: &Model) -> Draft {
        let who = self.program.who();
        Draft::new(self.at, &self.program)
            .culprit(self.setter.act().map(|act| act.by))
            .subjects([who])
            .evidence([self.child_ended])
            .evidence(self.setter.act().map(|act| act.at))
            .say(format!(
                "{who} waited for a child and got ECHILD: with SIGCHLD ignored, the kernel \
                 discards each child's exit status."
            ))
            .say(words::inheritance(
                model,
                Signal::SIGCHLD,
                Suppression::Ignored,
                self.setter,
                who,
            ))
            .hint(words::reset(
                Signal::SIGCHLD,
                Suppression::Ignored,
                self.setter,
                who,
            ))
    }
}

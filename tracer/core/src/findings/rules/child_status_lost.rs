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
    rule: "If a process ignores SIGCHLD, the kernel discards the exit status of its children. \
           Children inherit that setting. This program started with SIGCHLD ignored. One of its \
           children ended, and its wait failed with ECHILD. The culprit is the first ancestor that \
           ignored the signal. The subject is the program. There is no finding if the program \
           itself chose to ignore SIGCHLD.",
    example: "perl -e '$SIG{CHLD} = \"IGNORE\"; system \"env\", \"--ignore-signal=CHLD\", \
              \"python3\", \"-c\", \"import os; os.system(str(1))\"'",
    cures: &[
        "Reset SIGCHLD to its default between `fork` and `exec`.",
        "Or have the program reset SIGCHLD when it starts.",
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
                "{who} lost the exit status of a child: its wait failed with ECHILD. The kernel \
                 discards the status when SIGCHLD is ignored."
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

use crate::{
    event::{Handling, Signal, Stamp, Who},
    explain::{self, Certainty},
    findings::{Context, Diagnosis, Draft, Rule, Severity},
    limits::{GRACE, SETTLE},
    model::{Change, Model, Process, Sent, SharedSent},
    words,
};

pub const RULE: Rule = Rule {
    kind: "interrupt-swallowed",
    causes: &[],
    summary: "A command caught Ctrl-C, and its script continued",
    symptoms: &["Ctrl-C skips one step of a script or loop, and the next one starts"],
    rule: "After Ctrl-C, bash ends a script only if the current command died of SIGINT. This \
           command caught the signal and exited. Its parent started another command, and was still \
           alive a second later. The culprit is the command, and the subject is the parent. There \
           is no finding when an interactive shell returns to its prompt. The finding is `info`, \
           because a script may be meant to continue.",
    example: "bash -c 'perl -e \"\\$SIG{INT} = sub { exit 1 }; sleep 1; ioctl STDIN, 0x5412, my \\$key = \
              chr 3; sleep 5\"; sleep 5; true'",
    cures: &[
        "After its cleanup, have the command restore the default action of SIGINT and raise the \
         signal again.",
        "Or put `trap 'exit 130' INT` in the script.",
    ],
    on_event: None,
    on_change: Some(on_change),
};

#[derive(Clone)]
struct Swallowing {
    key: SharedSent,
    command: Process,
    shell: Who,
    ended: Stamp,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let Change::Ended { who, .. } = *change else {
        return;
    };
    if let Some(swallowing) = check_exit(context.model, who) {
        context.unless_resolved(GRACE, move |model| {
            let shell = model.alive(swallowing.shell)?;
            shell
                .has_started_something_since(swallowing.ended)
                .then(|| swallowing.clone())
        });
    }
}

fn check_exit(model: &Model, who: Who) -> Option<Swallowing> {
    let command = model.find(who)?;
    let end = command.end.as_ref()?;
    let key = explain::exit_cause(model, command)?;
    if end.signal.is_some() || key.signal != Signal::SIGINT || !key.is_group_wide() {
        return None;
    }
    let shell = model.process(command.ppid)?;
    let is_its_copy =
        |sent: &Sent| sent.is_of_one_sending_with(key) && sent.handling == Handling::Caught;
    let history_since = model.history_since(shell.who, key.at.earlier_by(SETTLE));
    if shell.manages_jobs
        || !history_since
            .got_such(|signal| signal == Signal::SIGINT, is_its_copy)
            .is_yes()
    {
        return None;
    }
    Some(Swallowing {
        key: key.clone(),
        command: command.clone(),
        shell: shell.who,
        ended: end.at,
    })
}

impl Diagnosis for Swallowing {
    fn draft(&self, model: &Model) -> Draft {
        let (who, shell) = (self.command.who, self.shell);
        Draft::new(self.key.at, &self.key.process)
            .severity(Severity::Info)
            .certainty(Certainty::Inferred)
            .culprit(who)
            .subjects([shell])
            .evidence([self.ended])
            .say(format!(
                "{shell} continued after SIGINT {}. Its command {who} caught the signal and {}.",
                words::source(&self.key),
                words::ending(&self.command)
            ))
            .say("That is probably why: bash ends a script only if the command dies of SIGINT.")
            .hint(format!(
                "after its cleanup, have {} restore the default action of SIGINT and raise it \
                 again. Or, in a shell script, add `trap 'exit 130' INT`.",
                words::program(model, who)
            ))
    }
}

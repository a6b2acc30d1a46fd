use crate::{
    event::{Handling, Signal, Stamp, Who},
    explain,
    findings::{Context, Diagnosis, Draft, Rule, Severity},
    limits::{GRACE, SETTLE},
    model::{Change, Model, Process, Sent, SharedSent},
    words,
};

pub const RULE: Rule = Rule {
    kind: "interrupt-swallowed",
    causes: &[],
    summary: "A command absorbed Ctrl-C, so its script went on",
    symptoms: &["Ctrl-C skips one step of a script or loop, and the next one starts"],
    rule: "bash abandons a script only if the command that it waited for died of SIGINT. This \
           command caught Ctrl-C and exited, so the shell took the key as dealt with, started \
           the next command, and is still running a second later. The culprit is the command, \
           and the subject is the shell. A return to the prompt is no finding. It is `info`, as \
           a script may mean to go on.",
    example: "bash -c 'perl -e \"\\$SIG{INT} = sub { exit 1 }; ioctl STDIN, 0x5412, my \\$key = \
              chr 3; sleep 5\"; sleep 5; true'",
    cures: &[
        "After tidying up, have the command restore SIGINT's default action and raise it again.",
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
    fn draft(&self, _: &Model) -> Draft {
        let (who, shell) = (self.command.who, self.shell);
        Draft::new(self.key.at, &self.key.process)
            .severity(Severity::Info)
            .culprit(who)
            .subjects([shell])
            .evidence([self.ended])
            .say(format!(
                "{who} caught SIGINT {} and {}, in place of dying of the signal.",
                words::source(&self.key),
                words::ending(&self.command)
            ))
            .say(format!(
                "So {shell}, which got it too, took it as dealt with and went on to its next \
                 command."
            ))
            .hint(format!(
                "have {} restore SIGINT's default action and raise it again, once it has tidied \
                 up; or put `trap 'exit 130' INT` in the script.",
                who.comm
            ))
    }
}

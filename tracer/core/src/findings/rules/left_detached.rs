use crate::{
    event::{
        Body, Stamp, Who,
        inspection::{Inspection, Purpose},
    },
    explain::leftovers,
    findings::{Context, Diagnosis, Draft, Rule, Severity},
    model::{Model, Process},
    words,
};

pub const RULE: Rule = Rule {
    kind: "left-detached",
    causes: &[],
    summary: "A daemon that the command started outlives it",
    symptoms: &[
        "servers pile up on a CI runner, although no job has failed",
        "\"address already in use\" in the next run",
    ],
    rule: "The command of `run` ended. A second later, some of its descendants live on in a \
           session of their own (`setsid`), or under `nohup`. The subjects are those survivors. \
           The culprit started the first of them. It is `info`, because some commands are meant \
           to start a daemon. To fail on every leak, add `--severity left-detached=warning` and \
           `--severity left-running=warning`.",
    example: "tracer run -- setsid -f sleep 5",
    cures: &[
        "Have the program that starts the daemon also stop it, and wait until it has ended.",
        "If the daemon is meant to stay, accept the finding in a baseline.",
    ],
    on_event: Some(on_event),
    on_change: None,
};

struct Daemons<'a> {
    at: Stamp,
    command: &'a Process,
    survivors: Vec<&'a Process>,
    closing: &'a Inspection,
}

fn on_event(context: &mut Context<'_>, body: &Body) {
    if let Body::Inspection(closing) = body
        && closing.purpose == Purpose::Closing
    {
        context.report(check(context.model, closing));
    }
}

fn check<'a>(model: &'a Model, closing: &'a Inspection) -> Option<Daemons<'a>> {
    let command = model.command()?;
    let mut survivors: Vec<_> = closing
        .about
        .iter()
        .filter_map(|pid| model.process(*pid))
        .collect();
    survivors.retain(|process| {
        process.is_alive()
            && (process.sid != command.sid || leftovers::is_under_nohup(process, command))
    });
    (!survivors.is_empty()).then(|| Daemons {
        at: model.now(),
        command,
        survivors,
        closing,
    })
}

/// A daemon forks twice, so its parent is often only a copy of the program that started it.
fn starter(daemon: &Process) -> Option<Who> {
    let starter = if daemon.execed.is_some() {
        daemon.program.starter()?
    } else {
        &daemon.program
    };
    Some(starter.author().who)
}

impl Diagnosis for Daemons<'_> {
    fn draft(&self, model: &Model) -> Draft {
        let (command, first) = (self.command, self.survivors[0]);
        let survivors = words::whos(self.survivors.iter().copied());
        let starter = starter(first)
            .filter(|who| *who != first.who)
            .unwrap_or(command.who);
        let way = if first.sid == command.sid {
            "ignores SIGHUP, as under nohup"
        } else {
            "is in another session"
        };
        Draft::about(self.at, first)
            .severity(Severity::Info)
            .culprit(starter)
            .evidence(command.end.as_ref().map(|end| end.at))
            .say(format!(
                "{} {}, and left {} running. {} {way}.",
                command.who,
                words::ending(command),
                words::processes(&survivors),
                first.who
            ))
            .say_any(words::possessions(self.closing, &survivors))
            .hint(format!(
                "have {} stop what it starts, and wait until that has ended. If a daemon is meant \
                 to stay, accept this finding in a baseline.",
                words::program(model, starter)
            ))
            .subjects(survivors)
    }
}

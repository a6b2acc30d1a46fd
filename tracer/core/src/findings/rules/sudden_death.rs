use crate::{
    event::{Observable, Pid, Signal, Stamp, Who},
    explain::{self, Certainty, Conclusion, Cure, deaths::Death},
    findings::{Context, Diagnosis, Draft, Rule, Topic},
    limits::{GRACE, MOMENT, PATIENCE},
    model::{Change, Model, Process, SharedSent},
    words,
};

pub const RULE: Rule = Rule {
    kind: "sudden-death",
    causes: &[
        "after-grace",
        "broken-pipe",
        "cgroup-kill",
        "crash",
        "debugger-exit",
        "namespace-exit",
        "out-of-memory",
        "parent-thread-exit",
        "resource-limit",
        "window-resize",
    ],
    summary: "A process died of something other than a plain kill",
    symptoms: &[
        "\"Killed\", or exit 137",
        "\"Segmentation fault\" or \"Aborted\", exit 139 or 134",
        "exit 141 under `set -o pipefail`",
        "a container's program dies in the middle of its shutdown",
        "a server exits when its window is resized",
    ],
    rule: "The cause says why the subject died. Pid 1 of its namespace ended (`namespace-exit`). \
           It had set `PR_SET_PDEATHSIG`, and the thread that started it ended \
           (`parent-thread-exit`). One sender sent another signal first, and then SIGKILL \
           (`after-grace`). It died of SIGPIPE, and its shell ended with the matching status \
           (`broken-pipe`). It ended just after the first resize of its terminal \
           (`window-resize`). It had a fault or aborted (`crash`). Or the kernel killed it \
           (`resource-limit`, `out-of-memory`, `cgroup-kill`, `debugger-exit`). The culprit is the \
           process that caused the death, if there is one. The finding is `info` if the death may \
           be intended.",
    example: "sh -c 'ulimit -t 1; while :; do :; done'",
    cures: &[
        "Have pid 1 pass signals on, and wait for its children.",
        "Start children from a thread that lasts as long as the process.",
        "Give a process time to shut down, and have it exit on the first signal.",
        "Have the reader of a pipeline read all of its input.",
        "Raise the limit that the message names.",
    ],
    on_event: None,
    on_change: Some(on_change),
};

struct SuddenDeath {
    victim: Process,
    death: Death,
    cure: Option<Cure>,
    certainty: Certainty,
    /// Who died with it.
    others: Vec<Who>,
    /// The shell whose status it became.
    shell: Option<Process>,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let Change::Ended { who, .. } = *change else {
        return;
    };
    let model = context.model;
    let Some(found) = check(model, who) else {
        return;
    };
    let cause = explain::exit_cause(model, &found.victim).cloned();
    match (&found.death, cause) {
        (
            Death::Signalled
            | Death::ParentExit { .. }
            | Death::BrokenPipe { .. }
            | Death::ThreadSignal
            | Death::SharedForeground { .. }
            | Death::AddressInUse(_)
            | Death::ClosedOutput { .. },
            _,
        ) => {}
        (Death::RepeatedStatus { of }, _) => {
            context.report(check_broken_pipe(model, *of, found.victim))
        }
        // The parent's other threads may be about to end too.
        (Death::ParentThreadExit { .. }, _) => context.unless_resolved(GRACE, move |model| {
            check(model, who).filter(|found| matches!(found.death, Death::ParentThreadExit { .. }))
        }),
        (
            Death::NamespaceExit { .. } | Death::CgroupKill { .. } | Death::AfterGrace { .. },
            Some(cause),
        ) => {
            let sender = cause.sender.map_or(Pid(0), |sender| sender.pid);
            let topic = Topic::Sending {
                sender,
                signal: cause.signal,
            };
            context.collect(topic, &cause, MOMENT, |context, batch| {
                context.report(check_many(context.model, &batch))
            });
        }
        _ => context.report(Some(found)),
    }
}

fn check(model: &Model, who: Who) -> Option<SuddenDeath> {
    let victim = model.find(who)?;
    let Conclusion {
        what: death,
        cure,
        certainty,
    } = explain::death(model, victim)?;
    Some(SuddenDeath {
        victim: victim.clone(),
        death,
        cure,
        certainty,
        others: Vec::new(),
        shell: None,
    })
}

/// Of those that one blow killed, it tells of one that was shutting down, or else of the oldest.
fn check_many(model: &Model, batch: &[SharedSent]) -> Option<SuddenDeath> {
    let mut victims: Vec<_> = batch
        .iter()
        .map(|sent| model.renamed(sent.target()))
        .collect();
    let had_handler =
        |who: Who| explain::exit_cause_of(model, who).is_some_and(|kill| kill.handles_sigterm);
    victims.sort_by_key(|who| {
        (
            !was_shutting_down(model, *who),
            !had_handler(*who),
            who.start,
            who.pid,
        )
    });
    let first = victims.remove(0);
    Some(SuddenDeath {
        others: victims,
        ..check(model, first)?
    })
}

fn was_shutting_down(model: &Model, who: Who) -> bool {
    let Some(end) = model.end_of(who) else {
        return false;
    };
    let lately = model.history_since(who, end.at.earlier_by(explain::LONGEST_SHUTDOWN));
    lately.got(Signal::is_graceful).yes().is_some_and(|sent| {
        model.handled(sent).is_yes()
            && (sent.signal != Signal::SIGHUP || end.at.time - sent.at.time < PATIENCE)
    })
}

/// `yes | head` is routine until somebody outside the pipeline takes the writer's status.
fn check_broken_pipe(model: &Model, writer: Who, shell: Process) -> Option<SuddenDeath> {
    let found = check(model, writer)?;
    let Death::BrokenPipe { .. } = found.death else {
        return None;
    };
    let pipe = explain::exit_cause_of(model, writer)?
        .before_reraise()
        .stream;
    if pipe.is_some_and(|pipe| shell.wrote_to(pipe)) {
        return None;
    }
    Some(SuddenDeath {
        shell: Some(shell),
        ..found
    })
}

impl SuddenDeath {
    fn cause(&self) -> &'static str {
        match self.death {
            Death::NamespaceExit { .. } => "namespace-exit",
            Death::ParentThreadExit { .. } => "parent-thread-exit",
            Death::AfterGrace { .. } => "after-grace",
            Death::BrokenPipe { .. } => "broken-pipe",
            Death::WindowResize { .. } => "window-resize",
            Death::ResourceLimit => "resource-limit",
            Death::OutOfMemory(_) => "out-of-memory",
            Death::CgroupKill { .. } => "cgroup-kill",
            Death::DebuggerExit { .. } => "debugger-exit",
            _ => "crash",
        }
    }

    fn culprit(&self) -> Option<Who> {
        match &self.death {
            Death::NamespaceExit { init: who } | Death::ParentThreadExit { parent: who } => {
                Some(*who)
            }
            Death::AfterGrace { first } => first.author(),
            Death::BrokenPipe { reader: who }
            | Death::CgroupKill { writer: who }
            | Death::DebuggerExit { debugger: who } => *who,
            Death::Crash { .. } | Death::FullFileSystem(_) => Some(self.victim.who),
            _ => None,
        }
    }

    fn may_be_meant(&self, model: &Model, at: Stamp) -> bool {
        match &self.death {
            Death::NamespaceExit { init } => {
                let init_gave_up = explain::exit_cause_of(model, *init)
                    .is_some_and(|cause| cause.signal.is_graceful());
                // A process with no handler would have died just as abruptly of the graceful signal.
                let killed_by = explain::exit_cause(model, &self.victim);
                let had_work = !model.can_observe(Observable::ExitDetails)
                    || killed_by.is_some_and(|kill| kill.handles_sigterm);
                !(init_gave_up && had_work || was_shutting_down(model, self.victim.who))
            }
            // A sender that hardly waits does not count on the first signal.
            Death::AfterGrace { first } => at.time - first.at.time < GRACE,
            Death::WindowResize { .. } | Death::CgroupKill { .. } | Death::DebuggerExit { .. } => {
                true
            }
            _ => false,
        }
    }
}

impl Diagnosis for SuddenDeath {
    fn draft(&self, model: &Model) -> Draft {
        let Self { victim, death, .. } = self;
        let at = victim.end.as_ref().map_or(model.now(), |end| end.at);
        let signal = explain::exit_cause(model, victim);
        let others = (!self.others.is_empty())
            .then(|| format!("{} died in the same way.", words::list(&self.others)));
        let status = self.shell.as_ref().map(|shell| {
            format!(
                "{} then {}, probably because of that SIGPIPE.",
                shell.who,
                words::ending(shell)
            )
        });
        // Only the matching status links the shell's end to the writer's.
        let certainty = match self.certainty {
            Certainty::Seen if self.shell.is_some() => Certainty::Inferred,
            certainty => certainty,
        };
        let draft = Draft::about(at, victim)
            .cause(self.cause())
            .certainty(certainty)
            .info_if(self.may_be_meant(model, at))
            .culprit(self.culprit())
            .subjects([victim.who])
            .subjects(self.others.iter().copied())
            .evidence(signal.map(|sent| sent.at))
            .say(words::death(model, victim, death))
            .say_any(others)
            .say_any(status)
            .hint(
                self.cure
                    .as_ref()
                    .map(|cure| words::cure(model, cure))
                    .unwrap_or_default(),
            );
        match death {
            Death::AfterGrace { first } => draft.evidence([first.at]).explained_by(first.at),
            Death::WindowResize { resize } => draft.evidence([resize.at]),
            _ => draft,
        }
    }
}

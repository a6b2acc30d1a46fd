use crate::{
    event::{Observable, Signal, Stamp, Who},
    explain::{self, leftovers},
    findings::{Context, Diagnosis, Draft, Rule, Severity},
    limits::GRACE,
    model::{Change, Model, Process},
    words,
};

pub const RULE: Rule = Rule {
    kind: "left-running",
    causes: &[],
    summary: "A job ended and left processes running",
    symptoms: &[
        "servers and watchers pile up after tests or builds",
        "\"address already in use\" after a run that succeeded",
    ],
    rule: "A job, or the command of `run`, ended with no signal from outside. A second later, some \
           of its descendants were still alive. Daemons that used `setsid` do not count, nor do \
           processes under `nohup`. The culprit started the survivors, and the subjects are the \
           survivors. The finding is `info`, because this may be intended.",
    example: "sh -c 'sleep 5 &'",
    cures: &[
        "Have the parent end its children and wait for them. In a script, put `child=$!` after the \
         command, and then `trap 'kill $child; wait' EXIT`.",
        "If they should keep running, start them with `setsid` and redirect all three streams.",
    ],
    on_event: None,
    on_change: Some(on_change),
};

struct Leftovers {
    at: Stamp,
    job: Process,
    survivors: Vec<Process>,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let Change::Ended { who, children } = change else {
        return;
    };
    let model = context.model;
    let Some(job) = model.find(*who) else { return };
    if job.orphans.is_empty() || explain::was_terminated(model, job) || !is_job(model, job) {
        return;
    }
    // Without probes, a signal may have ended the job and reached its children too.
    let may_be_signalled = job.end.as_ref().is_none_or(|end| {
        end.code
            .is_none_or(|code| Signal::of_status(code).is_some())
    });
    if may_be_signalled && !model.can_observe(Observable::Signals) && !model.is_command(job) {
        return;
    }
    let at = model.now();
    let left = [&children[..], &leftovers::left_by(model, job)].concat();
    let job = job.clone();
    context.unless_resolved(GRACE, move |model| check(model, at, &job, &left));
}

fn is_job(model: &Model, process: &Process) -> bool {
    let session = model.session(process.sid);
    if process.leads_session() {
        // The end of a login is another finding, and a fork after `setsid` makes a daemon.
        let is_login = session.is_some_and(|session| session.last_tty.is_some());
        let made = session.and_then(|session| session.made);
        // Without probes the call is not seen, but a child that never called exec has made it itself.
        let is_bare_child = !model.can_observe(Observable::Lifecycle)
            && process.execed.is_none()
            && !model.is_command(process);
        let is_daemonising = made.map_or(is_bare_child, |made| process.execed < Some(made.at));
        return !is_login && !is_daemonising;
    }
    let is_stage = model
        .process(process.ppid)
        .is_some_and(|shell| shell.manages_jobs && shell.pgid != process.pgid);
    model.is_command(process) || process.pgid.leader() == process.who.pid || is_stage
}

fn check(model: &Model, at: Stamp, job: &Process, left: &[Who]) -> Option<Leftovers> {
    let is_left_over = |process: &Process| {
        // One that has been told to end is the business of the findings on signals.
        process.sid == job.sid
            && !leftovers::is_under_nohup(process, job)
            && !leftovers::was_told_to_end(model, process.who, at).is_yes()
    };
    // Without probes, a process may first be seen after the command's end.
    let found_later = model
        .processes()
        .filter(|process| process.found_adopted && model.is_command(job));
    let mut left: Vec<_> = left
        .iter()
        .copied()
        .chain(found_later.map(|process| process.who))
        .collect();
    if !model.can_observe(Observable::Lifecycle) {
        left.sort_by_key(|who| (who.start, who.pid));
    }
    let survivors: Vec<_> = explain::survivors(model, &left, is_left_over)
        .into_iter()
        .cloned()
        .collect();
    (!survivors.is_empty()).then(|| Leftovers {
        at,
        job: job.clone(),
        survivors,
    })
}

impl Diagnosis for Leftovers {
    fn draft(&self, model: &Model) -> Draft {
        let (job, first) = (&self.job, &self.survivors[0]);
        let starter = first
            .creator
            .map_or(job.who, |creator| model.renamed(creator));
        let started = (starter != job.who)
            .then(|| format!("{starter} started {}, and did not wait for it.", first.who));
        let is_orphaned =
            first.tty.is_some() && model.group(first.pgid).is_some_and(|group| group.orphaned);
        let orphaned = is_orphaned.then(|| {
            format!(
                "Group {} is now orphaned, so no shell controls it.",
                first.pgid
            )
        });
        let survivors = words::whos(&self.survivors);
        Draft::about(self.at, first)
            .severity(Severity::Info)
            .culprit(starter)
            .evidence(model.end_of(starter).map(|end| end.at))
            .say(format!(
                "{} {}, and left {} running.",
                job.who,
                words::ending(job),
                words::processes(&survivors)
            ))
            .say_any(started)
            .say_any(orphaned)
            .subjects(survivors)
            .hint(format!(
                "{} If they should keep running, start them with setsid and redirect their \
                 streams.",
                self.cure(model, starter)
            ))
    }
}

impl Leftovers {
    /// A signal to a child does not reach that child's own children.
    fn cure(&self, model: &Model, starter: Who) -> String {
        let name = words::program(model, starter);
        let is_survivor = |who: Who| self.survivors.iter().any(|survivor| survivor.who == who);
        if self
            .survivors
            .iter()
            .any(|survivor| survivor.creator.is_some_and(is_survivor))
        {
            return format!(
                "have {name} end its children and wait for them before it exits. They have \
                 children too, so start each in a group of its own, and signal the whole group \
                 (killpg)."
            );
        }
        format!("have {name} end its children and wait for them before it exits.")
    }
}

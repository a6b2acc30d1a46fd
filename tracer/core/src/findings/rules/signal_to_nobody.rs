use crate::{
    event::{Body, Errno, Kill, Pgid, Stamp, Who},
    explain,
    findings::{Context, Diagnosis, Draft, Rule, Verdict},
    limits::GRACE,
    model::{Model, Process, Sent},
    words,
};

pub const RULE: Rule = Rule {
    kind: "signal-to-nobody",
    causes: &[],
    summary: "A signal went to a group that does not exist",
    symptoms: &["\"kill: (-1234): No such process\", and the children keep running"],
    rule: "`kill(-N)` signals the group with id N. Process N leads a group only after a `setpgid` \
           or a `setsid`, and a script normally calls neither. The culprit is the sender. The \
           finding is a warning if process N or its descendants are still alive a second later, \
           with no signal seen from that sender. Otherwise it is routine.",
    example: "bash -c 'sleep 1 & kill -- -$!'",
    cures: &[
        "Make the group first: call `setpgid` in both parent and child, or use `setsid cmd &` in a \
         script. A new group gets no Ctrl-C.",
        "Or signal the processes by pid.",
    ],
    on_event: Some(on_event),
    on_change: None,
};

/// What is known of the process whose pid the group would have had.
#[derive(Clone, Copy)]
enum Namesake {
    NeverLed {
        who: Who,
        pgid: Pgid,
    },
    /// It has ended, or been signalled after all, so nothing was missed.
    Gone,
    GroupEnded,
    Unknown,
}

#[derive(Clone)]
struct MissingGroup {
    at: Stamp,
    call: Kill,
    namesake: Namesake,
}

fn on_event(context: &mut Context<'_>, body: &Body) {
    let Body::Kill(call) = body else { return };
    let Some(missing) = check(context.model, call) else {
        return;
    };
    match missing.namesake {
        Namesake::NeverLed { who, .. } => {
            context.watch(GRACE, move |model| check_outcome(model, &missing, who))
        }
        _ => context.report(Some(missing)),
    }
}

/// Many programs fall back on signalling by pid.
fn check_outcome(model: &Model, missing: &MissingGroup, namesake: Who) -> Verdict<MissingGroup> {
    let is_missed = |process: &Process| {
        let by_sender = |sent: &Sent| sent.sent_by() == Some(missing.call.process.who());
        process.who == missing.call.process.who()
            || !model
                .history_since(process.who, missing.at)
                .got_such(|_| true, by_sender)
                .is_yes()
    };
    let mut missed = explain::survivors(model, &[namesake], is_missed);
    // A sender that names itself means its children.
    missed.retain(|process| process.who != missing.call.process.who());
    if missed.is_empty() {
        return Verdict::Final(Some(MissingGroup {
            namesake: Namesake::Gone,
            ..missing.clone()
        }));
    }
    Verdict::Open(Some(missing.clone()))
}

fn check(model: &Model, call: &Kill) -> Option<MissingGroup> {
    if call.pid >= -1 || call.error != Some(Errno::ESRCH) {
        return None;
    }
    if !call.signal.terminates() && !call.signal.stops() {
        return None;
    }
    let pid = model.translate(&call.process, call.pid.saturating_neg());
    let namesake = match pid.and_then(|pid| model.latest(pid)) {
        Some(process) if process.led_group => Namesake::GroupEnded,
        Some(process) if process.is_alive() || process.born.is_some() => Namesake::NeverLed {
            who: process.who,
            pgid: process.pgid,
        },
        _ => Namesake::Unknown,
    };
    Some(MissingGroup {
        at: model.now(),
        call: call.clone(),
        namesake,
    })
}

impl Diagnosis for MissingGroup {
    fn draft(&self, model: &Model) -> Draft {
        let Self { call, .. } = self;
        let sender = call.process.who();
        let draft = Draft::new(self.at, &call.process)
            .culprit(sender)
            .say(format!(
                "{sender} sent {} to group {}, which does not exist.",
                call.signal,
                call.pid.unsigned_abs()
            ));
        let why = match self.namesake {
            Namesake::NeverLed { who, pgid } => {
                return draft
                    .say(format!(
                        "{who} was not a group leader. It was in group {pgid}."
                    ))
                    .hint(format!(
                        "have {} make the group first (setpgid, or `setsid cmd &` in a script), or \
                         signal by pid. A new group gets no Ctrl-C.",
                        words::program(model, sender)
                    ));
            }
            Namesake::Gone => {
                "The process with that pid and its children have ended, or were signalled \
                 separately."
            }
            Namesake::GroupEnded => "That group had already ended.",
            Namesake::Unknown => "The trace does not show whether that group ever existed.",
        };
        draft
            .routine_if(true)
            .say(why)
            .hint("no change is needed if this is cleanup after a job that has ended.")
    }
}

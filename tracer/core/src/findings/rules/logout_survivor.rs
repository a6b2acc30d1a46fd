use crate::{
    event::{Signal, Stamp, Tty, Who},
    explain::{self, signals::Fate},
    findings::{Context, Diagnosis, Draft, Rule},
    limits::GRACE,
    model::{Answer, Change, Handled, Model, Process, State, Suppression},
    words,
};

pub const RULE: Rule = Rule {
    kind: "logout-survivor",
    causes: &[],
    summary: "Processes kept running after their login session ended",
    symptoms: &["processes pile up after logout", "ssh hangs at `exit`"],
    rule: "The leader of a terminal's session ended. A second later, other processes of the \
           session were still alive. The kernel sends SIGHUP only to the foreground job. Most \
           shells send it to their other jobs only if they get it themselves. The message says \
           what happened to each survivor. The culprit is the leader. The finding is `info`, \
           because `nohup` and `disown` do this on purpose. It is a warning if a survivor is \
           stopped.",
    example: "script -qc \"bash -mc 'sleep 5 &'\" /dev/null",
    cures: &[
        "To end them at logout, set `shopt -s huponexit` in a bash login shell, or \
         `KillUserProcesses=yes` for logind.",
        "To keep them, redirect their streams, or use tmux or `systemd-run`.",
    ],
    on_event: None,
    on_change: Some(on_change),
};

#[derive(Clone, Copy)]
struct Logout {
    at: Stamp,
    leader: Who,
    tty: Tty,
    /// No SIGHUP of this logout came earlier.
    since: Stamp,
}

struct Survival {
    logout: Logout,
    survivors: Vec<Process>,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let Change::Ended { who: leader, .. } = *change else {
        return;
    };
    let Some(session) = context.model.session(leader.pid.as_session()) else {
        return;
    };
    let Some(tty) = session.last_tty else { return };
    let at = context.model.now();
    // A hangup reaches the leader first, which may pass it on before it exits.
    let since = session
        .hangup
        .as_ref()
        .map_or(at, |hangup| hangup.at)
        .earlier_by(GRACE);
    let logout = Logout {
        at,
        leader,
        tty,
        since,
    };
    if check(context.model, logout).is_some() {
        context.unless_resolved(GRACE, move |model| check(model, logout));
    }
}

fn check(model: &Model, logout: Logout) -> Option<Survival> {
    let session = model.session(logout.leader.pid.as_session())?;
    let survivors: Vec<_> = session
        .groups
        .iter()
        .flat_map(|pgid| model.live_members(*pgid))
        .cloned()
        .collect();
    (!survivors.is_empty()).then_some(Survival { logout, survivors })
}

fn why_alive(model: &Model, process: &Process, since: Stamp) -> String {
    let reason = match model
        .history_since(process.who, since)
        .got(|signal| signal == Signal::SIGHUP)
    {
        Answer::Yes(sent) => match explain::fate(model, sent) {
            Fate::Suppressed(Suppression::Ignored, _) => "ignores SIGHUP",
            Fate::Suppressed(Suppression::Blocked, _) => "blocks SIGHUP",
            Fate::Handled(how) | Fate::Relayed(how, _) | Fate::Deferred(how, _) => match how {
                Handled::Caught(_) => "caught SIGHUP",
                Handled::Took(_) => "took SIGHUP with sigwait or a signalfd",
            },
            Fate::Held => "has SIGHUP pending",
            _ => "was sent SIGHUP",
        },
        Answer::No if process.began_ignoring(Signal::SIGHUP).is_some() => {
            "was sent no SIGHUP, and started with it ignored, as under nohup"
        }
        Answer::No => "was sent no SIGHUP",
        Answer::Unknown => "may or may not have been sent SIGHUP",
    };
    let stopped = if process.state == State::Stopped {
        " (it is stopped)"
    } else {
        ""
    };
    format!("{} {reason}{stopped}", process.who)
}

impl Survival {
    fn hint(&self, model: &Model) -> String {
        let to_keep = "To keep them, redirect their streams or use tmux.";
        let is_proof_against_it = |process: &&Process| {
            let got_it = model
                .history_since(process.who, self.logout.since)
                .got(|signal| signal == Signal::SIGHUP);
            got_it.is_yes() || process.began_ignoring(Signal::SIGHUP).is_some()
        };
        match self.survivors.iter().find(is_proof_against_it) {
            Some(survivor) => format!(
                "to end them at logout, have {} exit on SIGHUP, or set KillUserProcesses=yes for \
                 logind. {to_keep}",
                words::program(model, survivor.who)
            ),
            None => format!(
                "to end them at logout, have {} send its jobs SIGHUP (in a bash login shell, \
                 `shopt -s huponexit`). {to_keep}",
                words::program(model, self.logout.leader)
            ),
        }
    }
}

impl Diagnosis for Survival {
    fn draft(&self, model: &Model) -> Draft {
        let Logout {
            at,
            leader,
            tty,
            since,
        } = self.logout;
        let (younger, older): (Vec<_>, Vec<_>) = self
            .survivors
            .iter()
            .partition(|process| process.born > Some(at));
        let reasons = older.iter().map(|process| why_alive(model, process, since));
        let latecomers = younger
            .iter()
            .map(|process| format!("{} started after the leader ended", process.who));
        Draft::about(at, &self.survivors[0])
            .tty(Some(tty))
            .info_if(
                self.survivors
                    .iter()
                    .all(|survivor| survivor.state != State::Stopped),
            )
            .culprit(leader)
            .subjects(words::whos(&self.survivors))
            .say(format!(
                "The session on {tty} still has processes after its leader, {leader}, ended."
            ))
            .say(format!("{}.", words::clauses(reasons.chain(latecomers))))
            .hint(self.hint(model))
    }
}

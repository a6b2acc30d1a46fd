use crate::{
    event::{Handling, Origin, Signal, Waiting, Who},
    explain::{self, Cure, signals::Fate},
    findings::{Addressee, Context, Diagnosis, Draft, Rule, Topic, Verdict},
    limits::{GRACE, PATIENCE},
    model::{Change, Model, Sent, SharedSent},
    words,
};

pub const RULE: Rule = Rule {
    kind: "hangup",
    causes: &["leader-exit", "terminal-closed", "tiocnotty", "vhangup"],
    summary: "The terminal went away and sent SIGHUP",
    symptoms: &[
        "a job dies at logout, or when its window or ssh connection closes",
        "exit 129",
    ],
    rule: "The kernel sends SIGHUP to the session leader when the terminal's master is closed \
           (`terminal-closed`), or when a process calls `vhangup` (`vhangup`). It sends SIGHUP to \
           the foreground job when the leader exits (`leader-exit`) or gives up the terminal \
           (`tiocnotty`). A shell passes the signal on to its jobs, which is part of the same \
           finding. The culprit closed the master, called `vhangup`, or is the leader. The finding \
           is a warning if the signal ended a process. The leader, shells, and interactive jobs \
           such as a pager do not count.",
    example: "script -qc 'sleep 60 & sleep 0.1' /dev/null",
    cures: &[
        "Run long jobs under tmux, screen or `systemd-run --user`.",
        "Or start them with `nohup` or `setsid`, and redirect their streams. After `setsid` they \
         get no Ctrl-C, and cannot open /dev/tty.",
        "If the session leader is a script, put `wait` at its end.",
    ],
    on_event: None,
    on_change: Some(on_change),
};

/// Every SIGHUP that one hangup led to, in order.
struct Hangup {
    signals: Vec<SharedSent>,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let Change::Sent(sent) = change else { return };
    if sent.signal != Signal::SIGHUP
        || sent.process.ended
        || sent.is_self_sent()
        || sent.origin == Origin::OrphanedGroup
    {
        return;
    }
    if let Some(root) = sent.hangup() {
        let topic = Topic::Hangup {
            sid: root.process.sid,
            origin: root.origin,
        };
        context.gather(topic, sent, GRACE, check);
    }
}

fn check(model: &Model, batch: &[SharedSent]) -> Verdict<Hangup> {
    // Whoever caught it may yet pass it on, or exit.
    let is_undecided = |sent: &SharedSent| {
        let may_handle = sent.handling == Handling::Caught || sent.blocked;
        may_handle && model.alive(sent.target()).is_some()
    };
    Verdict::open_if(
        batch.iter().any(is_undecided),
        Some(Hangup {
            signals: batch.to_vec(),
        }),
    )
}

fn is_shell(model: &Model, sent: &Sent) -> bool {
    model
        .find(sent.target())
        .is_some_and(|target| target.manages_jobs)
}

/// It had set the terminal's modes, or was waiting for a key.
fn is_interactive(model: &Model, sent: &Sent) -> bool {
    sent.waiting == Some(Waiting::Terminal)
        || model
            .find(sent.target())
            .is_some_and(|target| target.sets_modes)
}

fn cause(origin: Origin) -> &'static str {
    match origin {
        Origin::LeaderExit => "leader-exit",
        Origin::Tiocnotty => "tiocnotty",
        Origin::Vhangup => "vhangup",
        _ => "terminal-closed",
    }
}

fn opening(root: &Sent) -> String {
    let by = root
        .sent_by()
        .map_or("A process".into(), |who| who.to_string());
    let to_leader = format!(
        "The kernel then sent SIGHUP to the session leader, {}",
        root.target()
    );
    let to_job = "The kernel then sent SIGHUP to the foreground job";
    match root.origin {
        Origin::LeaderExit => format!("{by}, the session leader, ended. {to_job}."),
        Origin::Tiocnotty => format!("{by} gave up its terminal (TIOCNOTTY). {to_job}."),
        Origin::Vhangup => format!("{by} hung up the terminal (vhangup). {to_leader}."),
        _ if root.sender.is_some() => {
            format!("{by} closed the terminal's master. {to_leader}.")
        }
        _ => format!("The terminal lost its connection. {to_leader}."),
    }
}

impl Hangup {
    fn root(&self) -> &Sent {
        self.signals[0].hangup().unwrap_or(&self.signals[0])
    }

    /// The signals that the leader's exit added to a hangup of another kind.
    fn leader_exit_signals(&self) -> Vec<&SharedSent> {
        if self.root().origin == Origin::LeaderExit {
            return Vec::new();
        }
        self.signals
            .iter()
            .filter(|sent| sent.origin == Origin::LeaderExit)
            .collect()
    }

    /// A shell, the program that the terminal was opened for, and an interactive job are meant to
    /// go with it.
    fn is_victim(&self, model: &Model, sent: &Sent) -> bool {
        let is_leader = sent.process.pid == sent.process.sid.leader();
        let mut job = self
            .signals
            .iter()
            .filter(|other| other.process.pgid == sent.process.pgid);
        let is_meant =
            is_shell(model, sent) || is_leader || job.any(|member| is_interactive(model, member));
        !is_meant && explain::was_fatal(model, sent)
    }

    /// The closer, if it had only just started the terminal's one job.
    fn hasty_closer(&self, model: &Model) -> Option<Who> {
        let root = self.root();
        let (closer, leader) = (root.sent_by()?, model.find(root.target())?);
        let is_young = root.at.time - leader.born?.time < PATIENCE;
        let is_one_job = !leader.manages_jobs
            && self
                .signals
                .iter()
                .all(|sent| sent.process.pgid == leader.pgid);
        let is_hasty = root.origin == Origin::TerminalClosed
            && is_young
            && is_one_job
            && model.descends_from(leader, closer);
        is_hasty.then_some(closer)
    }

    fn relays(&self) -> Option<String> {
        let relayed = self
            .signals
            .iter()
            .filter(|sent| sent.origin == Origin::Process);
        let mut relays: Vec<_> = relayed.filter_map(|sent| sent.sent_by()).collect();
        relays.dedup();
        (!relays.is_empty()).then(|| format!("{} passed the signal on.", words::list(relays)))
    }

    /// Where no program has closed the terminal too early, the cure is to start the job otherwise.
    fn addressee(&self, model: &Model) -> Option<Addressee> {
        let is_closed = !matches!(self.root().origin, Origin::LeaderExit | Origin::Tiocnotty);
        (is_closed && self.hasty_closer(model).is_none()).then_some(Addressee::StartOfJob)
    }

    fn hint(&self, model: &Model) -> String {
        let is_inside = |cgroup| {
            model
                .find(self.root().target())
                .is_some_and(|leader| leader.cgroup.as_ref() == Some(cgroup))
        };
        if let Some(stop) = explain::unit_stop(model, self.root())
            && is_inside(stop.cgroup)
        {
            return words::cure(model, &Cure::OwnUnit(stop.cgroup.clone()));
        }
        if let Some(closer) = self.hasty_closer(model) {
            return format!(
                "have {} keep the terminal's master open until its child has ended.",
                words::program(model, closer)
            );
        }
        let leader = self
            .root()
            .sent_by()
            .map_or("the session leader".into(), |who| {
                words::program(model, who)
            });
        match self.root().origin {
            Origin::LeaderExit => format!(
                "have {leader} wait for its children. Or start them with nohup or setsid, and \
                 redirect their streams."
            ),
            Origin::Tiocnotty => {
                format!("have {leader} give up the terminal only after its jobs have ended.")
            }
            _ => "to keep a job after the terminal closes, start it with nohup or setsid, and \
                  redirect its streams. Or use tmux or systemd-run."
                .into(),
        }
    }
}

impl Diagnosis for Hangup {
    fn draft(&self, model: &Model) -> Draft {
        let root = self.root();
        let firsts = Sent::first_to_each(&self.signals);
        let harmless = !firsts.iter().any(|sent| self.is_victim(model, sent));
        let all_prepared = firsts.iter().all(|sent| {
            is_shell(model, sent) || sent.is_self_inflicted() || sent.handling != Handling::Default
        });
        let leader_exit_signals = self.leader_exit_signals().first().map(|sent| {
            let group = words::group(model, sent.process.pgid);
            format!(
                "When the leader ended, the kernel sent SIGHUP to the last foreground job, \
                 {group}."
            )
        });
        let (killed, others): (Vec<_>, Vec<_>) = firsts
            .iter()
            .cloned()
            .partition(|sent| matches!(explain::fate(model, sent), Fate::Killed));
        let killed: Vec<_> = killed
            .iter()
            .map(|sent| model.renamed(sent.target()))
            .collect();
        Draft::new(root.at, &root.process)
            .tty(root.tty)
            .cause(cause(root.origin))
            .info_if(harmless)
            .routine_if(harmless && all_prepared)
            .culprit(root.sent_by())
            .subjects(firsts.iter().map(|sent| model.renamed(sent.target())))
            .signals(&self.signals)
            .say_any(
                (!killed.is_empty())
                    .then(|| format!("{} died of SIGHUP.", words::processes(&killed))),
            )
            .say_any(explain::unit_stop(model, root).map(|stop| words::unit_stop(&stop)))
            .say(opening(root))
            .say_any(self.relays())
            .say_any(leader_exit_signals)
            .say_any((!others.is_empty()).then(|| format!("{}.", words::fates(model, &others))))
            .addressed_to(self.addressee(model))
            .hint(self.hint(model))
    }

    /// The text has told this already. It is for programs that look for the cause `leader-exit`.
    fn sequel(&self, model: &Model) -> Option<Draft> {
        let leader_exit_signals = self.leader_exit_signals();
        let first = leader_exit_signals.first()?;
        let draft = Draft::new(first.at, &first.process)
            .tty(first.tty)
            .cause(cause(first.origin))
            .routine_if(true)
            .explained_by(self.root().at)
            .culprit(first.sent_by())
            .subjects(leader_exit_signals.iter().map(|sent| sent.target()))
            .say(opening(first))
            .hint(self.hint(model));
        Some(draft)
    }
}

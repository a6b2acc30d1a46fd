use super::{Context, Draft, GRACE, Rule, SETTLE, Seen, words};
use crate::{
    model::{Change, Model, Sent, Signalling},
    trace::{
        Signal,
        event::{Handling, Origin},
    },
};

pub const RULE: Rule = Rule {
    kind: "hangup",
    summary: "The terminal went away and sent SIGHUP",
    symptoms: &[
        "a job dies at logout, or when its window or ssh connection closes",
        "exit 129",
    ],
    rule: "The terminal sends SIGHUP to the session's leader when its other side closes \
           (`terminal-closed`) or somebody calls `vhangup` (`vhangup`), and to the foreground \
           job when the leader exits (`leader-exit`) or gives it up (`tiocnotty`). A shell \
           passes the signal on to its jobs, and that is part of the same finding. The culprit \
           is the closer, the caller or the leader. It is a warning if it ended a process other \
           than the leader or a shell.",
    example: "script -qc 'sleep 60 & sleep 0.1' /dev/null",
    cures: &[
        "Run long jobs under tmux, screen or `systemd-run --user`.",
        "Or start them with `nohup` or `setsid`, and redirect their streams. `setsid` also \
         takes away Ctrl-C and /dev/tty.",
        "If the leader is a script, end it with `wait`.",
    ],
    observe,
};

fn key(root: &Sent) -> [u32; 3] {
    [root.process.sid.0, root.origin as u32, 0]
}

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    if let Seen::Change(Change::Sent(sent)) = seen
        && sent.signal == Signal::SIGHUP
        && !sent.process.ended
        && !sent.is_self_sent()
        && sent.origin != Origin::OrphanedGroup
        && let Some(root) = sent.hangup()
    {
        context.gather(key(root), SETTLE, [sent.clone()], judge);
    }
}

fn opening(root: &Sent) -> (&'static str, String) {
    let actor = root.sent_by().map(|who| who.to_string());
    let (by, leader) = (actor.clone().unwrap_or("A process".into()), root.target());
    match root.origin {
        Origin::LeaderExit => (
            "leader-exit",
            format!(
                "{by}, which led the terminal's session, exited, so the kernel sent SIGHUP to \
                 the foreground job."
            ),
        ),
        Origin::Tiocnotty => (
            "tiocnotty",
            format!(
                "{by} gave up its terminal (TIOCNOTTY), so the kernel sent SIGHUP to the \
                 foreground job."
            ),
        ),
        Origin::Vhangup => (
            "vhangup",
            format!(
                "{by} hung up the terminal (vhangup), so the kernel sent SIGHUP to its \
                 session's leader, {leader}."
            ),
        ),
        _ => {
            let closed = actor.map_or("The terminal lost its connection".into(), |by| {
                format!("{by} closed the terminal's other side")
            });
            (
                "terminal-closed",
                format!("{closed}, so the kernel sent SIGHUP to its session's leader, {leader}."),
            )
        }
    }
}

/// A shell, or the program that the terminal was opened for, is meant to go with it.
fn is_victim(model: &Model, sent: &Sent) -> bool {
    let expected = model
        .find(sent.target())
        .is_some_and(|target| target.manages_jobs)
        || sent.process.pid == sent.process.sid.leader();
    !expected && words::was_fatal(model, sent)
}

fn judge(context: &mut Context<'_>, mut batch: Vec<Signalling>) {
    let (model, first) = (context.model, batch[0].clone());
    let Some(root) = first.hangup() else { return };
    // Whoever caught it may yet pass it on, or exit.
    let undecided = |sent: &Signalling| {
        (sent.handling == Handling::Caught || sent.blocked) && model.alive(sent.target()).is_some()
    };
    if context.may_wait(first.at, GRACE) && batch.iter().any(undecided) {
        return context.gather(key(root), SETTLE, batch, judge);
    }
    let evidence: Vec<_> = batch.iter().map(|sent| sent.at).collect();
    let passed_on = batch
        .iter()
        .filter(|sent| sent.origin == Origin::Process)
        .filter_map(|sent| sent.sent_by());
    let mut relays: Vec<_> = passed_on.collect();
    relays.dedup();
    let last_words = batch
        .iter()
        .find(|sent| sent.origin == Origin::LeaderExit && root.origin != Origin::LeaderExit)
        .cloned();
    let old_foreground: Vec<_> = batch
        .iter()
        .filter(|sent| last_words.is_some() && sent.origin == Origin::LeaderExit)
        .map(|sent| sent.target())
        .collect();
    let mut listed = rustc_hash::FxHashSet::default();
    batch.retain(|sent| listed.insert(sent.target().key()));
    let (cause, opening) = opening(root);
    let harmless = !batch.iter().any(|sent| is_victim(model, sent));
    let only_shells = batch.iter().all(|sent| {
        model
            .find(sent.target())
            .is_some_and(|target| target.manages_jobs)
            || sent.handling != Handling::Default
    });
    let hint = match root.origin {
        Origin::LeaderExit => {
            "have the leader wait for its children, or start them with nohup or setsid and \
             redirected streams."
        }
        Origin::Tiocnotty => {
            "a session's leader should give up its terminal only after its jobs have ended."
        }
        _ => {
            "run what must outlive the terminal under tmux or systemd-run, or with nohup or \
             setsid and redirected streams."
        }
    };
    context.report(
        Draft::new(root.at, &root.process)
            .tty(root.tty)
            .cause(cause)
            .info_if(harmless)
            .routine_if(harmless && only_shells)
            .culprit(root.sent_by())
            .subjects(batch.iter().map(|sent| model.renamed(sent.target())))
            .evidence(evidence)
            .say(opening)
            .say((!relays.is_empty()).then(|| format!("{} passed it on.", words::list(relays))))
            .say(last_words.as_ref().map(|sent| {
                format!(
                    "When the leader exited, the kernel sent it to the old foreground {}.",
                    words::group(model, sent.process.pgid)
                )
            }))
            .say(format!(
                "{}.",
                words::clauses(batch.iter().map(|sent| words::fate(model, sent)))
            ))
            .hint(hint),
    );
    // The text has told this already; a program that looks for the cause `leader-exit` still finds
    // it.
    if let Some(sent) = last_words {
        let (cause, opening) = self::opening(&sent);
        let draft = Draft::new(sent.at, &sent.process)
            .tty(sent.tty)
            .cause(cause)
            .routine_if(true)
            .explained_by(root.at);
        context.report(
            draft
                .culprit(sent.sent_by())
                .subjects(old_foreground)
                .say(opening)
                .hint(hint),
        );
    }
}

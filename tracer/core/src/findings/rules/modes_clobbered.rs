use crate::{
    event::{Body, Handling, Ioctl, Modes, Pgid, Signal, Stamp, View, Who},
    findings::{Context, Diagnosis, Draft, Rule},
    limits::GRACE,
    model::{Model, State},
    words,
};

pub const RULE: Rule = Rule {
    kind: "modes-clobbered",
    causes: &["same-job"],
    summary: "A process overwrote the terminal modes of another one",
    symptoms: &[
        "the prompt or an editor handles keys wrongly after a background job starts or ends",
        "a pager at the end of a pipeline needs Enter after each key",
    ],
    rule: "The kernel stops a background process that changes the terminal's modes, unless the \
           process ignores or blocks SIGTTOU. This process ignored or blocked it, and overwrote \
           the modes of the foreground job. It is the culprit, and the subjects are the foreground \
           group. There is no finding if the modes stay the same, or if a shell sets them for its \
           own job. The finding is `info` if the culprit is cleaning up after Ctrl-Z. Its parent \
           may stop first, as git does above less, and the shell then already has the terminal. \
           Two members of the foreground job can do it too (`same-job`). One turned line mode off. \
           The other turned it on again, and the first was still running a second later.",
    example: "(trap '' TTOU; sleep 0.3; stty sane) &",
    cures: &[
        "Change or restore modes only while `tcgetpgrp(fd) == getpgrp()`.",
        "Restore modes only if the program changed them itself.",
        "Or redirect all three streams of the program that overwrites them.",
    ],
    on_event: Some(on_event),
    on_change: None,
};

struct Clobbering {
    at: Stamp,
    writer: View,
    before: Modes,
    after: Modes,
    /// It blocks SIGTTOU, where others ignore it.
    blocks: bool,
    owner: Pgid,
    victims: Vec<Who>,
    suspending: bool,
}

fn on_event(context: &mut Context<'_>, body: &Body) {
    let Body::Ioctl(call) = body else { return };
    context.report(check(context.model, call));
    if let Some(found) = SameJob::check(context.model, call) {
        context.unless_resolved(GRACE, move |model| found.if_lasting(model));
    }
}

fn check(model: &Model, call: &Ioctl) -> Option<Clobbering> {
    let (before, after) = (call.before?, call.after?);
    let writer = call.process;
    let shielded = call.handling == Handling::Ignored || call.blocked;
    if !call.controlling || !shielded || !writer.in_background() || before == after {
        return None;
    }
    let owner = writer.foreground?;
    let mut victims = model.live_members(owner);
    victims.retain(|victim| victim.state == State::Running);
    let is_untraced = model.is_partial()
        && model.group(owner).is_none()
        && model.latest(owner.leader()).is_none();
    if victims.is_empty() && !is_untraced {
        return None;
    }
    let is_shell = model
        .find(writer.who())
        .is_some_and(|shell| shell.manages_jobs);
    if is_shell
        && victims
            .iter()
            .any(|victim| model.descends_from(victim, writer.who()))
    {
        return None;
    }
    Some(Clobbering {
        at: model.now(),
        writer,
        before,
        after,
        blocks: call.blocked,
        owner,
        victims: words::whos(victims),
        suspending: is_suspending(model, writer.who()),
    })
}

/// It has just caught SIGTSTP, and has yet to stop itself.
fn is_suspending(model: &Model, who: Who) -> bool {
    let lately = model.history_since(who, model.now().earlier_by(GRACE));
    let Some(caught) = lately.handled(Signal::SIGTSTP).yes() else {
        return false;
    };
    !model.history_since(who, caught.at()).stopped().is_yes()
}

impl Clobbering {
    fn changes(&self) -> String {
        let turned_on = self.after.lost_in(self.before);
        let turned_off = self.before.lost_in(self.after);
        match (turned_on.is_empty(), turned_off.is_empty()) {
            (true, true) => "changed the terminal's modes".into(),
            (false, true) => format!("turned on {}", words::list(turned_on)),
            (true, false) => format!("turned off {}", words::list(turned_off)),
            (false, false) => format!(
                "turned on {}, and turned off {}",
                words::list(turned_on),
                words::list(turned_off)
            ),
        }
    }
}

impl Diagnosis for Clobbering {
    fn draft(&self, model: &Model) -> Draft {
        let who = self.writer.who();
        let owner = words::group(model, self.owner);
        let shield = if self.blocks { "blocks" } else { "ignores" };
        Draft::new(self.at, &self.writer)
            .routine_if(self.suspending)
            .culprit(who)
            .subjects(self.victims.iter().copied())
            .say(format!(
                "{who} {} from the background. The foreground was {owner}.",
                self.changes()
            ))
            .say(format!(
                "The kernel allowed the change because the process {shield} SIGTTOU."
            ))
            .hint(format!(
                "have {} change modes only while tcgetpgrp(fd) == getpgrp(), or redirect all three \
                 of its streams.",
                words::program(model, who)
            ))
    }
}

/// One member of the foreground job has turned line mode back on under another.
#[derive(Clone, Copy)]
struct SameJob {
    at: Stamp,
    writer: View,
    victim: Who,
}

impl SameJob {
    fn check(model: &Model, call: &Ioctl) -> Option<Self> {
        let writer = call.process;
        let turns_on = !call.before?.has_line_mode() && call.after?.has_line_mode();
        if !call.controlling || writer.in_background() || !turns_on {
            return None;
        }
        let earlier = model.mode_changes(writer.terminal()?).rev().skip(1);
        let setter = earlier
            .take_while(|change| !change.after.has_line_mode())
            .find(|change| change.act.by != writer.who())?;
        let (victim, culprit) = (model.alive(setter.act.by)?, model.find(writer.who())?);
        // A program lends the terminal to those that it starts, and takes it back from them.
        let is_kin =
            model.descends_from(culprit, victim.who) || model.descends_from(victim, culprit.who);
        (victim.pgid == writer.pgid && !is_kin).then_some(Self {
            at: model.now(),
            writer,
            victim: victim.who,
        })
    }

    fn if_lasting(self, model: &Model) -> Option<Self> {
        let victim = model.alive(self.victim)?;
        let latest = model.mode_changes(self.writer.terminal()?).next_back()?;
        let is_unchanged = latest.act.by == self.writer.who() && latest.after.has_line_mode();
        (is_unchanged && victim.state == State::Running && model.in_foreground(victim))
            .then_some(self)
    }
}

impl Diagnosis for SameJob {
    fn draft(&self, model: &Model) -> Draft {
        let (who, victim) = (self.writer.who(), self.victim);
        Draft::new(self.at, &self.writer)
            .cause("same-job")
            .culprit(who)
            .subjects([victim])
            .say(format!(
                "{who} turned the terminal's line mode on. {victim} had turned it off, and is \
                 still running. It now gets its keys only after Enter."
            ))
            .hint(format!(
                "have {} restore the modes only if it changed them itself. Or keep the terminal \
                 from it: `</dev/null 2>&1`.",
                words::program(model, who)
            ))
    }
}

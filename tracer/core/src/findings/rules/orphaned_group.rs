use crate::{
    event::{Origin, Pgid, Sid, Stamp, Tty, Who},
    explain,
    findings::{Context, Diagnosis, Draft, Rule, Severity},
    limits::{GRACE, SETTLE},
    model::{Change, Model, OrphanedBy},
    words,
};

pub const RULE: Rule = Rule {
    kind: "orphaned-group",
    causes: &[],
    summary: "A job became orphaned, so no shell controls it",
    symptoms: &["`jobs` no longer lists something that still runs"],
    rule: "A shell treats a process group as one job. The group is orphaned when no live member \
           has a parent in another group of the same session. An exit, a `setsid` or a `setpgid` \
           can cause that. No shell can continue an orphaned group. So the kernel discards \
           SIGTSTP, SIGTTIN and SIGTTOU for it, and its terminal reads fail in the background. The \
           culprit exited or made the call, and the subjects are the members. The finding is \
           always `info`. It is routine if another finding reports the same processes.",
    example: "sh -c 'sleep 5 &'",
    cures: &[
        "Have the parent wait for its children before it exits.",
        "If they should keep running, start them with `setsid` and redirect all three streams. \
         They then get no Ctrl-C, and cannot open /dev/tty.",
    ],
    on_event: None,
    on_change: Some(on_change),
};

struct Orphaning {
    at: Stamp,
    pgid: Pgid,
    sid: Sid,
    tty: Option<Tty>,
    cut: OrphanedBy,
    members: Vec<Who>,
    /// A member is still on the terminal, and no other finding tells of it.
    matters: bool,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let Change::Orphaned { pgid, cut } = *change else {
        return;
    };
    let members = context.model.live_members(pgid);
    let Some(first) = members.first() else { return };
    let orphaning = Orphaning {
        at: context.model.now(),
        pgid,
        sid: first.sid,
        tty: first.tty,
        cut,
        members: words::whos(members),
        matters: true,
    };
    context.after(SETTLE, |context| {
        {
            let Some(orphaning) = check(context.model, orphaning) else {
                return;
            };
            if orphaning.matters && matches!(orphaning.cut, OrphanedBy::Exit(_)) {
                // The findings on survivors come after their grace, and tell this too.
                context.after(GRACE + SETTLE, |context| context.report(Some(orphaning)));
            } else {
                context.report(Some(orphaning));
            }
        }
    });
}

fn check(model: &Model, mut orphaning: Orphaning) -> Option<Orphaning> {
    let Orphaning {
        at,
        pgid,
        ref members,
        ..
    } = orphaning;
    // When one signal kills a whole job, somebody has to go first.
    let was_already_dying = |member: &Who| {
        let cause = explain::exit_cause_of(model, *member);
        cause.is_some_and(|cause| cause.at < at)
    };
    if members.iter().all(was_already_dying) {
        return None;
    }
    let has_own_finding = |member: &Who| {
        let history_since = model.history_since(*member, at);
        let hung_up = history_since.got_such(|_| true, |sent| sent.origin == Origin::OrphanedGroup);
        hung_up.is_yes() || history_since.refused().is_yes()
    };
    let is_on_terminal = |member: &Who| {
        model
            .alive(*member)
            .is_some_and(|member| member.tty.is_some())
    };
    orphaning.matters = members.iter().any(is_on_terminal) && !members.iter().any(has_own_finding);
    // The call that cut the tie may have been reported only since.
    if let OrphanedBy::Unseen(_) = orphaning.cut
        && let Some(cut) = model.group(pgid).and_then(|group| group.cut)
    {
        orphaning.cut = cut;
    }
    Some(orphaning)
}

impl Diagnosis for Orphaning {
    fn draft(&self, model: &Model) -> Draft {
        let members: Vec<_> = self
            .members
            .iter()
            .map(|member| model.renamed(*member))
            .collect();
        let name = self
            .cut
            .act()
            .map_or("the parent".into(), |act| words::program(model, act.by));
        let hint = match self.cut {
            OrphanedBy::Setsid(_) => format!(
                "have {name} call setsid before starting children, so that they are in the new \
                 session too."
            ),
            OrphanedBy::Setpgid(_) => format!(
                "have {name} keep one child of the shell in the group, or move all of the members."
            ),
            _ => format!(
                "have {name} wait for its children. If they should keep running, start them with \
                 setsid and redirect their streams."
            ),
        };
        let effect = self.tty.map(|_| {
            "No shell controls the group now. Ctrl-Z will not stop it, and its terminal reads will \
             fail in the background."
                .into()
        });
        Draft::placed(self.at, self.pgid, self.sid, self.tty)
            .severity(Severity::Info)
            .routine_if(!self.matters)
            .tty(model.session(self.sid).and_then(|session| session.last_tty))
            .culprit(self.cut.act().map(|act| act.by))
            .evidence(self.cut.act().map(|act| act.at))
            .say(format!(
                "Group {} became orphaned when {}. It contains {}.",
                self.pgid,
                words::cut(self.cut),
                words::list(&members)
            ))
            .say_any(effect)
            .subjects(members)
            .restates(self.cut.act().map(|act| act.at))
            .hint(hint)
    }
}

use crate::{
    event::{Body, Signal, Stamp, View, Who},
    findings::{Addressee, Context, Diagnosis, Draft, Rule},
    model::{Model, OrphanedBy, Refusal, Suppression},
    words,
};

pub const RULE: Rule = Rule {
    kind: "terminal-io-error",
    causes: &["ttin-ignored", "orphaned"],
    summary: "A background call on the terminal failed instead of stopping",
    symptoms: &["\"read error: Input/output error\", \"setRawMode EIO\""],
    rule: "The kernel normally stops a background job that uses the terminal. The call fails \
           instead if the group is orphaned, because no shell could continue it (`orphaned`). A \
           read also fails if the reader ignores or blocks SIGTTIN (`ttin-ignored`). The error is \
           EIO, or ENOTTY from `tcsetpgrp`. The caller is both culprit and subject. There is no \
           finding for EIO from a closed terminal.",
    example: "(trap '' TTIN; cat) &",
    cures: &[
        "Have the parent wait for as long as the child uses the terminal.",
        "Reset SIGTTIN to its default between `fork` and `exec`. Children inherit an ignored \
         signal.",
        "Give the program another stdin.",
    ],
    on_event: Some(on_event),
    on_change: None,
};

struct IoFailure {
    at: Stamp,
    refusal: Refusal,
}

fn on_event(context: &mut Context<'_>, body: &Body) {
    let at = context.model.now();
    context.report(Refusal::of(body).map(|refusal| IoFailure { at, refusal }));
}

/// The live process that took the terminal from a shell which did not hand it over.
fn foreground_taker(model: &Model, caller: &View) -> Option<Who> {
    let last = model.session(caller.sid)?.handovers.back()?;
    let taker = model.alive(last.by?)?;
    let was_taken = last.from == Some(caller.pgid) && model.descends_from(taker, caller.who());
    last.by.filter(|by| was_taken && *by != caller.who())
}

fn shielded(draft: Draft, model: &Model, caller: &View, suppression: Suppression) -> Draft {
    let draft = draft.cause("ttin-ignored").say(format!(
        "The process {} SIGTTIN, so the kernel did not stop it.",
        suppression.verb()
    ));
    if let Some(taker) = foreground_taker(model, caller) {
        return draft
            .say(format!(
                "{} had taken the terminal from {}.",
                words::actor(model, taker),
                caller.who()
            ))
            .hint(format!(
                "give {} another stdin (`</dev/null`), so that it does not take the terminal. Or \
                 run it in the foreground.",
                words::program(model, taker)
            ));
    }
    let process = model.find(caller.who());
    match process.and_then(|process| process.masks.inherited(Signal::SIGTTIN, suppression)) {
        Some(setter) => draft
            .say(words::inheritance(
                model,
                Signal::SIGTTIN,
                suppression,
                setter,
                caller.who(),
            ))
            .hint(words::reset(
                Signal::SIGTTIN,
                suppression,
                setter,
                caller.who(),
            )),
        None => draft.hint(format!(
            "run {} in the foreground, or give it another stdin.",
            words::program(model, caller.who())
        )),
    }
}

fn orphaned(draft: Draft, model: &Model, caller: &View) -> Draft {
    let cut = model.group(caller.pgid).and_then(|group| group.cut);
    let since = cut.map_or_else(String::new, |cut| {
        format!(" The group became orphaned when {}.", words::cut(cut))
    });
    draft
        .cause("orphaned")
        .evidence(cut.and_then(OrphanedBy::act).map(|act| act.at))
        .say(format!(
            "The kernel did not stop it, because its group {} is orphaned.{since}",
            caller.pgid
        ))
        .addressed_to(Addressee::Parent)
        .hint(format!(
            "keep the parent of {} waiting for as long as the child uses the terminal. Or redirect \
             the child's streams.",
            words::program(model, caller.who())
        ))
}

impl Diagnosis for IoFailure {
    fn draft(&self, model: &Model) -> Draft {
        let Refusal {
            caller,
            access,
            request,
            error,
            shield,
        } = self.refusal;
        let who = caller.who();
        let draft = Draft::new(self.at, &caller)
            .culprit(who)
            .subjects([who])
            .explained_by(self.at)
            .say(format!(
                "{who} {} while in the background. The call failed with {error}.",
                words::access(access, request)
            ));
        let draft = match shield {
            Some(suppression) => shielded(draft, model, &caller, suppression),
            None => orphaned(draft, model, &caller),
        };
        match caller.foreground {
            Some(owner) if owner != caller.pgid => draft.say(format!(
                "The foreground was {}.",
                words::group(model, owner)
            )),
            _ => draft,
        }
    }
}

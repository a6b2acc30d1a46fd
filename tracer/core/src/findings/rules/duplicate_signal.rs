use crate::{
    event::{Handling, Origin, Outcome},
    findings::{Context, Diagnosis, Draft, Rule, Verdict},
    limits::{GRACE, MOMENT, SETTLE},
    model::{Change, Model, Sent, SharedSent},
    words,
};

pub const RULE: Rule = Rule {
    kind: "duplicate-signal",
    causes: &[],
    summary: "One signal reached a handler twice",
    symptoms: &["one Ctrl-C acts as two, and forces a quit in the middle of a clean shutdown"],
    rule: "Ctrl-C, or a signal to a group, reached both a wrapper and its child. The wrapper then \
           sent the same signal to the child, so the child handled it twice. The culprit is the \
           wrapper, and the subject is the child. The finding is a warning if the child failed \
           just after the second signal. It is routine if the child only waits for a child of its \
           own, as the shell under `npm run` does.",
    // The relay pauses, since a copy that comes while the first is pending merges with it.
    example: "sh -c 'trap \"sleep 0.2; kill \\$!\" TERM; \
              perl -e \"\\$SIG{TERM} = sub { }; kill TERM => 0; sleep 2\" & wait; wait'",
    cures: &[
        "If a signal came from the terminal (`si_code` is `SI_KERNEL`), do not pass it on to a \
         child in the same group.",
        "Start the program with `exec`, so that there is no wrapper.",
        "Or give the child a group of its own. It is then in the background, and stops if it uses \
         the terminal.",
    ],
    on_event: None,
    on_change: Some(on_change),
};

struct Duplicate {
    /// The wrapper's own copy, the target's, and the one that the wrapper passed on.
    original: SharedSent,
    direct: SharedSent,
    relayed: SharedSent,
    /// The target only waited for a child, as a shell does for its command.
    only_waited: bool,
    /// It failed within a moment of the second copy.
    was_cut_short: bool,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let Change::Sent(relayed) = change else {
        return;
    };
    let Some(original) = &relayed.because else {
        return;
    };
    let is_relay = relayed.origin == Origin::Process
        && !relayed.is_self_sent()
        && original.signal == relayed.signal;
    if is_relay && relayed.signal.terminates() && reaches_handler(relayed) {
        let (original, relayed) = (original.clone(), relayed.clone());
        context.watch(GRACE, move |model| check(model, &original, &relayed));
    }
}

fn reaches_handler(sent: &Sent) -> bool {
    (sent.handling == Handling::Caught || sent.blocked) && sent.result == Outcome::Queued
}

fn check(model: &Model, original: &SharedSent, relayed: &SharedSent) -> Verdict<Duplicate> {
    let Some(target) = model.find(relayed.target()) else {
        return Verdict::Final(None);
    };
    let is_it = |signal| signal == relayed.signal;
    let is_copy = |got: &Sent| got.is_of_one_sending_with(original) && reaches_handler(got);
    let history_since = model.history_since(target.who, original.at.earlier_by(SETTLE));
    let Some(direct) = history_since.got_such(is_it, is_copy).yes() else {
        return Verdict::Final(None);
    };
    let history_since = model.history_since(target.who, direct.at.min(relayed.at));
    if !history_since.handled_twice(relayed.signal).is_yes() {
        return Verdict::open_if(target.is_alive(), None);
    }
    let has_forked = target.last_fork.is_some();
    // A shell that waits for its command only notes the signal, and dies of it afterwards.
    let only_waited = match &target.end {
        Some(end) => has_forked && end.signal == Some(relayed.signal),
        None => {
            let children = model.children(target.who.pid);
            children
                .iter()
                .any(|child| model.history_of(child.who).got(is_it).is_yes())
        }
    };
    let was_cut_short = target
        .end
        .as_ref()
        .is_some_and(|end| end.code != Some(0) && end.at.time - relayed.at.time < MOMENT);
    let duplicate = Duplicate {
        was_cut_short,
        original: original.clone(),
        direct: direct.clone(),
        relayed: relayed.clone(),
        only_waited,
    };
    Verdict::open_if(target.is_alive(), Some(duplicate))
}

impl Diagnosis for Duplicate {
    fn draft(&self, model: &Model) -> Draft {
        let Self {
            original,
            direct,
            relayed,
            ..
        } = self;
        let who = model.renamed(relayed.target());
        let relay = original.target();
        Draft::new(relayed.at, &relayed.process)
            .info_if(!self.was_cut_short)
            .routine_if(self.only_waited)
            .culprit(relay)
            .subjects([who])
            .evidence([direct.at, original.at])
            .say(format!(
                "{who} handled {} twice. One signal, {}, went to its whole group.",
                relayed.signal,
                words::source(direct)
            ))
            .say(format!(
                "{relay} got that signal too, and sent a copy {} later.",
                relayed.at.time - original.at.time
            ))
            .hint(format!(
                "have {} not pass on a signal that the whole group got (for Ctrl-C, si_code is \
                 SI_KERNEL). Or start {} with exec.",
                words::program(model, relay),
                words::program(model, who)
            ))
    }
}

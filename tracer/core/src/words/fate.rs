//! What came of a signal, in words.

use super::{clauses, ending, list, source};
use crate::{
    event::{Handling, Origin, Signal, Who},
    explain::{self, signals::Fate},
    model::{Handled, Model, Sent, Setter, SharedSent, Suppression},
};

/// More links than a real chain of wrappers has.
const LONGEST_RELAY: usize = 8;

fn handling(handled: Handled) -> &'static str {
    match handled {
        Handled::Caught(_) => "caught it",
        Handled::Took(_) => "took it with sigwait or a signalfd",
    }
}

fn inherited(setter: Option<Setter>) -> String {
    match setter {
        Some(Setter::Seen(act)) => format!(", which it inherited from {}", act.by),
        Some(_) => ", which it inherited".into(),
        None => String::new(),
    }
}

/// What the target did with a signal, or the signal to it: "died of it".
fn predicate(model: &Model, sent: &Sent) -> String {
    let ended = model
        .find(sent.target())
        .filter(|target| target.end.is_some());
    let ending = ended.map(ending);
    match explain::fate(model, sent) {
        Fate::Killed => "died of it".into(),
        Fate::Stopped => "stopped".into(),
        Fate::Undone(resume) => format!(
            "stopped, and was continued at once by SIGCONT {}",
            source(&resume)
        ),
        Fate::Suppressed(Suppression::Ignored, setter) => {
            format!("ignores it{}", inherited(setter))
        }
        Fate::Suppressed(Suppression::Blocked, setter) if ended.is_some() => {
            format!("had it blocked{}", inherited(setter))
        }
        Fate::Suppressed(Suppression::Blocked, setter) => {
            format!("has it blocked{}", inherited(setter))
        }
        Fate::Dropped if Model::is_init(sent.target()) => {
            "did not get it, because it is pid 1 and has no handler".into()
        }
        Fate::Dropped => "was not affected".into(),
        Fate::Discarded => "did not stop, because its group is orphaned".into(),
        Fate::Swallowed => "handled it, and did not stop".into(),
        Fate::Deferred(handled, children) => format!(
            "{}, and did not pass it on to {}",
            handling(handled),
            list(children)
        ),
        Fate::Relayed(handled, _) | Fate::Handled(handled) => format!(
            "{} and {}",
            handling(handled),
            ending.unwrap_or("is still alive".into())
        ),
        Fate::Held if sent.signal.stops() => "was already stopped".into(),
        Fate::Held if sent.handling == Handling::Caught => {
            "is stopped, and will handle the signal when it is continued".into()
        }
        Fate::Held => "is stopped, and will die of the signal when it is continued".into(),
        Fate::Acting if sent.signal.stops() => "is stopping".into(),
        Fate::Acting => "is dying of it".into(),
        Fate::Awaited => {
            "has a handler for it, but the trace does not show that the handler ran".into()
        }
        Fate::Overtaken => ending.unwrap_or("ended".into()),
    }
}

/// "sleep (12) died of it".
pub fn fate(model: &Model, sent: &Sent) -> String {
    format!(
        "{} {}",
        model.renamed(sent.target()),
        predicate(model, sent)
    )
}

pub fn fates(model: &Model, signals: &[SharedSent]) -> String {
    clauses(signals.iter().map(|sent| fate(model, sent)))
}

/// Its fate, followed through relays to the links where it stopped.
pub fn outcome(model: &Model, sent: &SharedSent) -> String {
    let mut told = Vec::new();
    let mut links = vec![sent.clone()];
    while let Some(link) = links.pop()
        && told.len() < LONGEST_RELAY
    {
        let Fate::Relayed(_, relays) = explain::fate(model, &link) else {
            told.push(fate(model, &link));
            continue;
        };
        let relays = Sent::first_to_each(&relays);
        let targets = list(relays.iter().map(|relay| model.renamed(relay.target())));
        told.push(format!(
            "{} passed it on to {targets}",
            model.renamed(link.target())
        ));
        links.extend(relays.into_iter().rev());
    }
    clauses(told)
}

/// Where a signal began, and who relayed it: "from Ctrl-C (passed on by sudo (7))".
pub fn route(sent: &Sent) -> String {
    let mut links: Vec<_> = sent
        .chain()
        .take_while(|link| link.signal == sent.signal)
        .collect();
    let first = links.pop().unwrap_or(sent);
    let relayed = links
        .iter()
        .rev()
        .filter(|link| link.origin == Origin::Process && !link.is_self_sent());
    let relays: Vec<_> = relayed.filter_map(|link| link.sent_by()).collect();
    if relays.is_empty() {
        return source(first);
    }
    format!("{} (passed on by {})", source(first), list(relays))
}

/// Sentences on who set up what `program` inherited.
pub fn inheritance(
    model: &Model,
    signal: Signal,
    suppression: Suppression,
    setter: Setter,
    program: Who,
) -> String {
    let verb = match suppression {
        Suppression::Ignored => "ignored",
        Suppression::Blocked => "blocked",
    };
    let origin = match setter {
        Setter::Seen(act) => format!("It inherited that setting from {}.", act.by),
        Setter::BeforeTrace(who) => format!(
            "{who} already had that setting when the trace began, so its source is unknown."
        ),
        Setter::Unknown => "The trace does not show where that setting came from.".into(),
    };
    // The probes see the setting at each fork and exec, and not the calls that change it.
    let starter = model.find(program).and_then(|process| process.creator);
    let later = starter.filter(|starter| {
        setter
            .act()
            .is_some_and(|act| act.by != *starter && act.by != program)
    });
    let later = later.map(|starter| format!(" {starter} passed the setting on, or set it again."));
    format!(
        "{program} started with {signal} {verb}. {origin}{}",
        later.unwrap_or_default()
    )
}

/// The cure for it.
pub fn reset(signal: Signal, suppression: Suppression, setter: Setter, program: Who) -> String {
    let name = signal.short_name();
    let starter = match setter {
        Setter::Seen(act) => act.by.comm.to_string(),
        _ => format!("the program that starts {}", program.comm),
    };
    match suppression {
        Suppression::Ignored => format!(
            "have {starter} reset {signal} to its default in the child, before exec. In a script, \
             put `env --default-signal={name}` before the command."
        ),
        Suppression::Blocked => format!(
            "have {starter} unblock {signal} in the child, before exec (sigprocmask with \
             SIG_UNBLOCK, or posix_spawnattr_setsigmask)."
        ),
    }
}

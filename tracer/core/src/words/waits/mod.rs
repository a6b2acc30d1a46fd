//! A chain of waits, in words and as data.

mod headline;
mod link;
mod reason;

use self::{headline::headline, link::link};
use super::{list, origin::Provenance, processes};
use crate::{
    event::inspection::WakerKind,
    explain::{
        Holdup,
        waits::{Chain, Clue, Graph, WaitState},
    },
};

pub use self::{
    link::{Link, WaitKind},
    reason::{descriptor, listening_on, medium},
};

/// All that there is to say of a chain.
#[derive(Clone)]
pub struct Told {
    pub headline: String,
    pub links: Vec<Link>,
    pub notes: Vec<String>,
    pub hint: Option<String>,
}

fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    letters
        .next()
        .into_iter()
        .flat_map(char::to_uppercase)
        .chain(letters)
        .collect()
}

fn clue(graph: &Graph<'_>, clue: &Clue) -> String {
    match clue {
        Clue::Loop {
            parent,
            programs,
            failed,
        } => {
            let outcome = match failed.and_then(|who| graph.model.find(who)) {
                Some(child) => format!(
                    "In the last round, `{}` {}.",
                    Provenance::of(graph.model, child).command,
                    super::ending(child)
                ),
                None => "If it retries, `tracer run` with probes shows how each try ends.".into(),
            };
            format!(
                "{parent} is probably in a loop: it starts {} again and again. {outcome}",
                list(programs)
            )
        }
        Clue::DeadChildren { parent, children } => format!(
            "{} ended, and {parent} has not waited for that zombie. It may need what the child \
             was to give.",
            processes(children)
        ),
        Clue::ReplacedWorker { parent, newcomer } => format!(
            "{newcomer} was started after the other workers of {parent}. It probably replaced one \
             that died. `tracer run` shows who ends a worker."
        ),
        Clue::IdleConnection { client, server } => format!(
            "{server} waits to read from that connection too. So it is probably idle, and \
             {client} has not closed it."
        ),
        Clue::InnerWait(server) => format!(
            "{server} is not reading from that connection. It probably waits for a lock inside \
             the server. Only the server can say who holds that."
        ),
        Clue::Alarm(who) => format!(
            "These waits probably form a cycle. {who} may have set an alarm, which /proc does not \
             show. If it has not, this is a deadlock."
        ),
        Clue::Seccomp(who) => {
            format!("{who} runs under a seccomp filter, which can make a call fail or wait.")
        }
        Clue::Denied(who) => {
            format!("The kernel does not show the calls of {who} to this user. It would to root.")
        }
        Clue::Unread(who) => format!(
            "{who} may be waiting for a process whose descriptors could not be read. Root could read more."
        ),
    }
}

fn others(counts: &[(WaitState, usize)]) -> Option<String> {
    let count = |(state, count): &(WaitState, usize)| {
        let word = match state {
            WaitState::Working => "working",
            WaitState::Serving => "serving",
            WaitState::Blocked => "blocked",
            WaitState::Sleeping => "sleeping",
            WaitState::Unknown => "in an unknown wait",
            WaitState::Deadlocked => "deadlocked",
            WaitState::Stopped => "stopped",
            WaitState::OutputHeld => "holding an output open",
            WaitState::WantsInput => "waiting for input",
            WaitState::Ended => "ended",
        };
        format!("{count} {word}")
    };
    (!counts.is_empty()).then(|| {
        format!(
            "Other processes that it waits for: {}.",
            list(counts.iter().map(count))
        )
    })
}

/// A pool that has lost a worker is idle for that reason, and its threads are not at fault.
fn holdup(graph: &Graph<'_>, chain: &Chain<'_>) -> Option<String> {
    let (holdup, who) = (
        chain.holdup.filter(|_| chain.pool().is_none())?,
        chain.told.process,
    );
    let before = chain
        .path
        .iter()
        .map(|step| step.node.who())
        .take_while(|other| *other != who);
    Some(super::holdup(graph.model, holdup, who, before.last()))
}

/// For a reader who will find these processes gone. It suggests nothing that needs them alive.
pub fn tell_afterwards(graph: &Graph<'_>, chain: &Chain<'_>) -> Told {
    let befores = [None].into_iter().chain(chain.path.iter().map(Some));
    let links = chain
        .path
        .iter()
        .zip(befores)
        .map(|(step, before)| link(graph, step, before));
    Told {
        headline: headline(graph, chain),
        links: links.collect(),
        notes: others(&chain.others)
            .into_iter()
            .chain(chain.clues.iter().map(|one| clue(graph, one)))
            .collect(),
        hint: chain
            .cure
            .as_ref()
            .and_then(|cure| super::lasting_cure(graph.model, cure))
            .or_else(|| {
                holdup(graph, chain).filter(|_| !matches!(chain.holdup, Some(Holdup::Lock(_))))
            }),
    }
}

pub fn tell(graph: &Graph<'_>, chain: &Chain<'_>) -> Told {
    let mut told = tell_afterwards(graph, chain);
    told.hint = chain
        .cure
        .as_ref()
        .map(|cure| super::cure(graph.model, cure));
    // It is no hint, because the process may be doing just what it should.
    told.notes
        .extend(holdup(graph, chain).as_deref().map(capitalised));
    let last = chain.path.last().map(|step| step.node.inspected);
    let is_idle = last.is_some_and(|last| {
        last.waits.first().is_some_and(|wait| {
            wait.owner.is_some() || wait.wakers.contains(&WakerKind::OwnThreads)
        })
    });
    let is_unexplained = chain.told.state == WaitState::Unknown
        || chain.told.state == WaitState::Sleeping && is_idle;
    if is_unexplained && last.is_some_and(|last| last.stacks.is_empty()) {
        told.notes.push(format!(
            "`tracer why {} --stacks` shows where in its code it waits.",
            chain.pool().unwrap_or(chain.told.process).pid
        ));
    }
    told
}

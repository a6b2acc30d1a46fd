//! Who has a port or a file, and why that process is still there.

use std::{os::unix::ffi::OsStrExt, path::Path};

use super::Story;
use crate::{
    event::{
        Text, Who,
        request::{Holdings, Sought},
        safe::Safe,
    },
    explain::{
        Certainty, Cure, leftovers,
        waits::{Graph, Waker},
    },
    model::{Model, Process},
    words,
};

fn object(sought: &Sought) -> String {
    match sought {
        Sought::Port(port) => format!("port {port}"),
        Sought::File(path) => Safe::path(path).to_string(),
    }
}

fn subject(all: &[Who], one: &str, several: &str) -> String {
    format!(
        "{} {}",
        words::processes(all),
        if all.len() == 1 { one } else { several }
    )
}

pub fn is_lock_name(path: &Path) -> bool {
    let name = path
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase();
    ["lock", ".lck", ".pid"]
        .iter()
        .any(|ending| name.ends_with(ending))
}

fn is_lock_file(sought: &Sought) -> bool {
    matches!(sought, Sought::File(path) if is_lock_name(path))
}

fn holds_lock(holdings: &Holdings) -> bool {
    let mut held = holdings
        .inspection
        .processes
        .iter()
        .flat_map(|one| &one.holds);
    held.any(|end| end.channel.is_lock())
}

/// For something that no process in sight has.
fn vacancy(model: &Model, sought: &Sought, holdings: &Holdings) -> Story {
    let object = object(sought);
    let is_unknown = holdings.is_bound
        || holdings.is_partial && matches!(sought, Sought::File(_)) && !holdings.is_socket;
    let (headline, cure) = match sought {
        _ if holdings.is_bound => (
            format!(
                "A socket has {object}, but its process is not in sight. It may be another user's, or in another pid namespace."
            ),
            None,
        ),
        Sought::Port(_) if holdings.time_wait => (
            format!(
                "No process has {object}. A closed connection still has it (TIME_WAIT), so a bind may fail."
            ),
            Some(Cure::ReuseAddress),
        ),
        Sought::Port(_) => (
            format!("No process has {object} in this network namespace."),
            None,
        ),
        Sought::File(path) if holdings.is_socket => (
            format!("No process listens on {object}. The socket's file is left over."),
            Some(Cure::RemoveStaleFile(Text::new(
                path.as_os_str().as_bytes(),
            ))),
        ),
        Sought::File(path) if is_lock_file(sought) => (
            format!(
                "No process{} has {object} open or locked. A program that crashed may have left it.",
                if is_unknown { " in sight" } else { "" }
            ),
            Some(Cure::RemoveStaleFile(Text::new(
                path.as_os_str().as_bytes(),
            ))),
        ),
        Sought::File(_) => (
            format!(
                "No process{} has {object} open.",
                if is_unknown { " in sight" } else { "" }
            ),
            None,
        ),
    };
    let mut story = Story {
        headline,
        ..Story::default()
    };
    if is_unknown {
        story.certainty = Certainty::Unknown;
        story.notes.bearing.push(
            "The descriptors of some processes could not be read. Only root can read those of other users.".into(),
        );
    }
    story.prescribe(model, cure);
    story
}

/// The processes that the answer is about, and its first sentence.
fn conclusion<'a>(sought: &Sought, holdings: &'a Holdings) -> Option<(&'a [Who], String)> {
    let Holdings {
        holders,
        users,
        makers,
        ..
    } = holdings;
    let object = object(sought);
    Some(match (&holders[..], &users[..], &makers[..]) {
        ([_, ..], ..) if holdings.is_bound => (
            holders,
            format!("{} on {object}.", subject(holders, "listens", "listen")),
        ),
        ([_, ..], ..) if holds_lock(holdings) => (
            holders,
            format!("{} a lock on {object}.", subject(holders, "holds", "hold")),
        ),
        ([_, ..], ..) => (
            holders,
            format!(
                "{} the named pipe {object} open.",
                subject(holders, "has", "have")
            ),
        ),
        (_, [_, ..], _) if holdings.is_bound => (
            users,
            format!(
                "Nothing listens on {object}, but {} a connection from there.",
                subject(users, "has", "have")
            ),
        ),
        (_, [_, ..], _) => (
            users,
            format!(
                "{} {object} open, with no lock.",
                subject(users, "has", "have")
            ),
        ),
        (_, _, [maker, ..]) if is_lock_file(sought) => (
            makers,
            format!(
                "No process has {object} open. {maker} started in its directory just before the file was made, so it probably made it."
            ),
        ),
        _ => return None,
    })
}

fn waiters(graph: &Graph<'_>, holdings: &Holdings) -> Vec<Who> {
    let holds = |who: Who| holdings.holders.contains(&who);
    let waits = |who: &Who| {
        let mut reasons = graph
            .node(who.pid)
            .into_iter()
            .flat_map(|node| &node.reasons);
        reasons.any(|reason| matches!(&reason.waker, Waker::Lock(_, holders) if holders.iter().any(|holder| holds(holder.who))))
    };
    holdings.users.iter().copied().filter(waits).collect()
}

/// Why it is still there, where its place shows that.
fn reason_to_stay(model: &Model, holder: &Process) -> Option<String> {
    let who = holder.who;
    if let Some(home) = model
        .owner(holder)
        .home()
        .filter(|home| !home.ends_with(".scope"))
    {
        return Some(format!("{who} runs in {home}."));
    }
    let parent = words::named(model, holder.ppid);
    match leftovers::adoption(model, holder) {
        Some(_) => Some(format!(
            "The process that started {who} has probably exited, and left it behind. Its parent is now {parent}."
        )),
        None if holder.leads_session() && holder.tty.is_none() => Some(format!(
            "{who} is a daemon: it has its own session, and no terminal. Its parent is {parent}."
        )),
        None => holder
            .tty
            .map(|tty| format!("{who} runs on the terminal {tty}.")),
    }
}

pub fn story(model: &Model, sought: &Sought, holdings: &Holdings) -> Story {
    let found = conclusion(sought, holdings)
        .and_then(|(all, headline)| Some((all, model.find(all[0])?, headline)));
    let Some((all, first, headline)) = found else {
        return vacancy(model, sought, holdings);
    };
    let graph = Graph::new(model, &holdings.inspection);
    let mut story = Story::with_graph(model, first, Some(&graph));
    let state = std::mem::replace(&mut story.headline, headline);
    story.notes.details.append(&mut story.notes.bearing);
    let waiters = waiters(&graph, holdings);
    let notes = &mut story.notes.bearing;
    notes.extend((story.chain.len() > 1).then_some(state));
    notes.extend(reason_to_stay(model, first));
    notes.extend(
        (!waiters.is_empty())
            .then(|| format!("{} for that lock.", subject(&waiters, "waits", "wait"))),
    );
    story.certainty = if holdings.makers.is_empty() {
        Certainty::Seen
    } else {
        Certainty::Inferred
    };
    // A unit would start its process again, and a holder that is stuck has a cure of its own.
    let is_service = model
        .owner(first)
        .unit
        .is_some_and(|unit| unit.bytes().ends_with(b".service"));
    if story.cure.is_none() && !holdings.holders.is_empty() && !is_service {
        story.prescribe(model, Some(Cure::EndHolders(all.to_vec())));
    }
    story
}

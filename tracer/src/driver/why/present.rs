//! Answers from `/proc`, with no recording.

use anyhow::{Context, Result};
use rustc_hash::FxHashSet;

use super::search::Search;
use crate::{
    analysis::{
        story::{Story, survey, terminal},
        wanted::{Fit, Wanted},
    },
    capture::devpts,
    driver::proc::Present,
    event::{Device, Filter, Pid, inspection::Inspection},
    model::{Model, Process, State},
    users, words,
};

/// What more the tracer could have read with more rights.
fn limits(inspection: &Inspection) -> Option<String> {
    let is_root = nix::unistd::geteuid().is_root();
    let denied: Vec<_> = inspection
        .processes
        .iter()
        .filter(|inspected| inspected.denied)
        .map(|inspected| inspected.process)
        .collect();
    let awaits_stream = inspection
        .processes
        .iter()
        .flat_map(|inspected| inspected.awaited())
        .any(|end| end.channel.stream().is_some());
    match (denied.is_empty(), is_root) {
        (false, false) => Some(format!(
            "As root, the tracer could read the system calls and descriptors of {}.",
            words::list(denied)
        )),
        (false, true) => Some(format!(
            "With CAP_SYS_PTRACE, the tracer could read the system calls of {}.",
            words::list(denied)
        )),
        _ if !inspection.partial || !awaits_stream => None,
        (true, false) => Some(
            "As root, the tracer could also look for holders among other users' processes.".into(),
        ),
        (true, true) => {
            Some("Some descriptors were not read, so there may be more holders.".into())
        }
    }
}

fn unknowable(process: &Process) -> &'static str {
    match process.state {
        State::Stopped => {
            "/proc does not say which signal stopped it, who sent that, or when; `sudo tracer \
             watch` does, while it happens."
        }
        _ => "/proc does not say who has signalled it; `sudo tracer watch` does, while it happens.",
    }
}

/// The tracer's own ancestors have the name on their command lines, such as sudo.
fn is_asking(model: &Model, process: &Process) -> bool {
    let Some(parent) = model.process(Pid(std::os::unix::process::parent_id())) else {
        return false;
    };
    parent.who == process.who || model.descends_from(parent, process.who)
}

pub fn search(present: &Present, wanted: Wanted, filter: Filter) -> Search {
    // Command lines are read only where a name is not enough.
    let needs_all = matches!(wanted, Wanted::Name(_))
        && !present.rows.iter().any(|row| wanted.names(row.view.who()));
    let mut analysis = present.analyse(filter, |view| needs_all || wanted.names(view.who()));
    let mut search = Search::new(wanted);
    let model = &analysis.model;
    for process in model.oldest_first() {
        if search.wanted.fit(process) > Some(Fit::CommandLine) || !is_asking(model, process) {
            search.consider(&analysis, process);
        }
    }
    let (1, Some(candidate)) = (search.matched, search.candidates.front_mut()) else {
        return search;
    };
    let Some(process) = model.find(candidate.who) else {
        return search;
    };
    let parent = (!process.is_alive()).then_some(process.ppid);
    present.inspect(
        &mut analysis,
        [candidate.who.pid].into_iter().chain(parent).collect(),
    );
    if let Some(process) = analysis.model.find(candidate.who)
        && let Some((_, inspection)) = &analysis.model.inspection
    {
        candidate.story = Story::new(&analysis.model, process);
        candidate.story.notes.extend(limits(inspection));
        candidate.story.notes.push(unknowable(process).into());
    }
    search
}

pub fn terminal(device: Device) -> Result<Story> {
    let present = Present::scan()?;
    let mut analysis = present.analyse(Filter::default(), |_| false);
    let device = device.seen_from(devpts::own());
    let unused = || {
        format!(
            "no process has {} as its controlling terminal; `tracer tree` lists those in use",
            device.tty
        )
    };
    let session = terminal::session(&analysis.model, device)
        .with_context(unused)?
        .clone();
    let parties = terminal::parties(&analysis.model, &session);
    present.inspect(&mut analysis, parties);
    let (_, inspection) = analysis.model.inspection.as_ref().with_context(unused)?;
    let mut story = terminal::story(&analysis.model, &session, inspection).with_context(unused)?;
    story.notes.extend(limits(inspection));
    Ok(story)
}

/// What looks wrong among the caller's processes, and a last line on how far the look went.
pub fn survey(mut filter: Filter) -> Result<(Vec<Story>, String)> {
    if filter.is_empty() {
        filter.uid = Some(users::caller().as_raw());
    }
    let present = Present::scan()?;
    let mut analysis = present.analyse(filter, |_| false);
    let mut own = analysis.model.oldest_first();
    own.retain(|process| analysis.selects(process));
    let about: Vec<_> = own.iter().map(|process| process.who.pid).collect();
    let count = about.len();
    present.inspect(&mut analysis, about);
    let (_, inspection) = analysis
        .model
        .inspection
        .clone()
        .context("the inspection failed")?;
    let suspects: FxHashSet<_> = survey::survey(&analysis.model, &inspection)
        .iter()
        .filter_map(|story| story.process)
        .map(|who| who.pid)
        .collect();
    // Only the suspects' command lines are read.
    let named = present.analyse(Filter::default(), |view| suspects.contains(&view.pid));
    let mut model = named.model;
    model.inspection = Some((model.now(), inspection.clone()));
    let stories = survey::survey(&model, &inspection);
    let verdict = if stories.is_empty() {
        "Nothing looks wrong among"
    } else {
        "That is what looks wrong among"
    };
    let noun = if count == 1 { "process" } else { "processes" };
    let mut summary = format!("{verdict} {count} {noun}.");
    summary.extend(limits(&inspection).map(|limits| format!(" {limits}")));
    Ok((stories, summary))
}

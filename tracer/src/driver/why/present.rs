//! Answers from `/proc`, with no recording.

use std::{os::unix::fs::MetadataExt, path::Path};

use anyhow::{Context, Result};

use super::search::Search;
use crate::{
    analysis::{
        story::{Story, holders, survey, terminal},
        wanted::{Fit, Wanted},
    },
    capture::devpts,
    driver::proc::Present,
    event::{
        Device, Filter, Pid,
        inspection::{Inspected, Inspection},
        request::{Request, Sought},
        safe::Safe,
    },
    model::{Model, Process, State},
    users, words,
};

/// Tells twice: the first telling shows whose command lines have to be read.
fn tell(
    present: &Present,
    inspection: Inspection,
    tell: impl Fn(&Model, &Inspection) -> Vec<Story>,
) -> Vec<Story> {
    let draft = tell(
        &present.with_inspection(inspection.clone(), []).model,
        &inspection,
    );
    let links = draft
        .iter()
        .flat_map(|story| &story.chain)
        .map(|link| link.program.process);
    let named = draft
        .iter()
        .filter_map(|story| story.process)
        .chain(links)
        .map(|who| who.pid);
    tell(
        &present.with_inspection(inspection.clone(), named).model,
        &inspection,
    )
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

pub fn search(present: &Present, wanted: Wanted, filter: Filter, reads_stacks: bool) -> Search {
    // Command lines are read only where a name is not enough.
    let needs_all = matches!(wanted, Wanted::Name(_))
        && !present.rows.iter().any(|row| wanted.names(row.view.who()));
    let analysis = present.analyse(filter, |view| needs_all || wanted.names(view.who()));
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
    // Keys reach the whole foreground group.
    let group = if model.in_foreground(process) {
        model.live_members(process.pgid)
    } else {
        Vec::new()
    };
    let about = [process.who.pid]
        .into_iter()
        .chain(parent)
        .chain(group.iter().map(|member| member.who.pid));
    let request = Request {
        watches_for_loops: true,
        reads_stacks,
        ..present.request(about.collect())
    };
    let story = |model: &Model, _: &Inspection| {
        Vec::from_iter(
            model
                .find(candidate.who)
                .map(|process| Story::new(model, process)),
        )
    };
    if let Some(story) = tell(present, present.inspect(&request), story).pop() {
        candidate.story = story;
        candidate
            .story
            .notes
            .details
            .push(unknowable(process).into());
    }
    search
}

/// Whether a word that is the path of a file stands for that file, and not for a program.
pub fn means_file(wanted: &Wanted, path: &Path) -> Result<bool> {
    let is_program = path
        .metadata()
        .is_ok_and(|file| file.is_dir() || file.is_file() && file.mode() & 0o111 != 0);
    if is_program {
        return Ok(false);
    }
    if holders::is_lock_name(path) || !path.is_file() {
        return Ok(true);
    }
    let analysis = Present::scan()?.analyse(Filter::default(), |_| true);
    let runs_it = |process: &Process| wanted.fit(process) > Some(Fit::CommandLine);
    // The flight recorder may know a script that has ended.
    Ok(!analysis.model.processes().any(runs_it)
        && !crate::driver::replay::recorder().is_ok_and(|found| found.is_some()))
}

/// Who has a port or a file.
pub fn holders(sought: &Sought, reads_stacks: bool) -> Result<Story> {
    let sought = match sought {
        Sought::File(path) => Sought::File(
            path.canonicalize()
                .with_context(|| format!("cannot find the file {}", Safe::path(path)))?,
        ),
        port => port.clone(),
    };
    let present = Present::scan()?;
    let holdings = present.search(
        &Request {
            reads_stacks,
            ..present.request(Vec::new())
        },
        &sought,
    );
    let story = |model: &Model, _: &Inspection| vec![holders::story(model, &sought, &holdings)];
    Ok(tell(&present, holdings.inspection.clone(), story)
        .pop()
        .unwrap_or_default())
}

pub fn terminal(device: Device) -> Result<Story> {
    let present = Present::scan()?;
    let analysis = present.analyse(Filter::default(), |_| false);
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
    let story = |model: &Model, inspection: &Inspection| {
        Vec::from_iter(terminal::story(model, &session, inspection))
    };
    tell(&present, present.inspect(&present.request(parties)), story)
        .pop()
        .with_context(unused)
}

/// What looks wrong among the caller's processes, and a last line on how far the look went.
pub fn survey(mut filter: Filter) -> Result<(Vec<Story>, String)> {
    if filter.is_empty() {
        filter.uid = Some(users::caller().as_raw());
    }
    let present = Present::scan()?;
    let analysis = present.analyse(filter, |_| false);
    let mut own = analysis.model.oldest_first();
    own.retain(|process| analysis.selects(process));
    let about: Vec<_> = own.iter().map(|process| process.who.pid).collect();
    let count = about.len();
    let inspection = present.inspect(&present.request(about.clone()));
    let is_hidden = |one: &&Inspected| one.denied && about.contains(&one.process.pid);
    let hidden: Vec<_> = inspection
        .processes
        .iter()
        .filter(is_hidden)
        .map(|one| one.process)
        .collect();
    let stories = tell(&present, inspection, survey::survey);
    let verdict = if stories.is_empty() {
        "Nothing looks wrong among"
    } else {
        "That is what looks wrong among"
    };
    let noun = if count == 1 { "process" } else { "processes" };
    let mut summary = format!("{verdict} {count} {noun}.");
    if !hidden.is_empty() {
        summary += &format!(
            " The kernel did not show the calls of {}. It would to root.",
            words::processes(&hidden)
        );
    }
    Ok((stories, summary))
}

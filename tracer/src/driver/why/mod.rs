//! Answers `why`, about processes, a terminal, or whatever looks wrong.

pub mod present;
mod search;

use std::{io::Write, path::Path};

use anyhow::{Context, Result, bail};

use self::search::{Search, Searches};
use super::{
    proc::Present,
    replay::{self, Excerpt},
    summary::Summary,
};
use crate::{
    analysis::{Analysis, Policy, wanted::Wanted},
    event::{Filter, Span},
    options::window::Window,
    output::{holes, story::StoryWriter},
    text, words,
};

/// No process matches a question.
#[derive(Debug)]
pub struct NotFound(pub String);

impl std::fmt::Display for NotFound {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(&self.0)
    }
}

impl std::error::Error for NotFound {}

fn tell(writer: &mut StoryWriter<impl Write>, search: &Search) -> Result<()> {
    if search.is_decided() {
        for candidate in &search.candidates {
            writer.tell(&candidate.story, &search.findings_of(candidate.who))?;
        }
        return Ok(());
    }
    let stories: Vec<_> = search
        .candidates
        .iter()
        .map(|candidate| &candidate.story)
        .collect();
    writer.list(&stories)?;
    let shown = if search.matched > stories.len() {
        format!(" (the latest {} are listed)", stories.len())
    } else {
        String::new()
    };
    bail!(
        "{} processes match {}{shown}; choose one by the first column",
        search.matched,
        search.wanted
    )
}

/// Every question is answered that can be, and the first that cannot is the error.
fn first_error(results: impl IntoIterator<Item = Result<()>>) -> Result<()> {
    results
        .into_iter()
        .collect::<Vec<_>>()
        .into_iter()
        .collect()
}

pub fn recorded(
    writer: &mut StoryWriter<impl Write>,
    wanted: Vec<Wanted>,
    file: &Path,
    window: &Window,
    filter: Filter,
) -> Result<()> {
    let mut searches = Searches::new(wanted);
    let mut analysis = Analysis::new(filter.clone(), Policy::default());
    analysis.engine.keep_alike_apart();
    let mut excerpt = Excerpt::open(file, window)?;
    // The story is the one that could be told at the end of the period.
    excerpt.overrun = Span(0);
    let summary = Summary::of(file);
    summary.each_older(&excerpt, &filter, |entry| Ok(searches.consider_kept(entry)))?;
    if let [only] = &searches.all[..]
        && let Some(word) = only.wanted.word()
    {
        excerpt.narrow_to(&word);
    }
    excerpt.analyse(true, &mut analysis, &mut searches)?;
    let missing = analysis.completeness.hiding_events();
    let caveat = (!missing.is_empty()).then(|| {
        let facts: Vec<_> = missing.iter().take(3).map(holes::fact).collect();
        facts.join(" ")
    });
    first_error(searches.all.iter_mut().map(|search| {
        let Some(last) = search.candidates.back_mut() else {
            let doubt = caveat.as_ref().map_or_else(String::new, |facts| {
                format!(". It may be in a part that is missing. {facts}")
            });
            bail!(NotFound(format!(
                "the recording has no process {}{doubt}",
                search.wanted
            )))
        };
        last.story.notes.bearing.extend(
            caveat
                .iter()
                .map(|facts| format!("The trace is incomplete, so steps may be missing. {facts}")),
        );
        tell(writer, search)
    }))
}

/// A process that is gone is looked for in the flight recorder.
pub fn now(
    writer: &mut StoryWriter<impl Write>,
    wanted: Vec<Wanted>,
    filter: &Filter,
    reads_stacks: bool,
) -> Result<()> {
    let present = Present::scan()?;
    let searches = wanted
        .into_iter()
        .map(|wanted| present::search(&present, wanted, filter.clone(), reads_stacks));
    let (found, gone): (Vec<_>, Vec<_>) = searches.partition(|search| search.matched > 0);
    let told = first_error(found.iter().map(|search| tell(writer, search)));
    if gone.is_empty() {
        return told;
    }
    let absent = format!(
        "there is no process {} now",
        words::list(gone.iter().map(|search| &search.wanted))
    );
    let Some(directory) = replay::recorder().context(NotFound(absent.clone()))? else {
        bail!(NotFound(format!(
            "{absent}; for one that has ended, give a recording"
        )))
    };
    text::tell(&format!(
        "{absent}, so this is from the flight recorder in {}",
        directory.display()
    ));
    let wanted = gone.into_iter().map(|search| search.wanted).collect();
    told.and(recorded(
        writer,
        wanted,
        &directory,
        &Window::default(),
        filter.clone(),
    ))
}

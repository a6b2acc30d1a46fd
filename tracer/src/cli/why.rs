use std::{
    collections::VecDeque,
    ffi::OsString,
    io::{self, Write},
    os::unix::ffi::OsStrExt,
    path::PathBuf,
    sync::Arc,
};

use anyhow::{Result, bail};

use crate::{
    analysis::{Analysis, Policy},
    findings::{Finding, Report, words},
    model::{Model, Process, State},
    output::{
        Sink,
        document::gone,
        safe::Safe,
        style::{self, BOLD, DIM, Painter, wrap},
    },
    present, replay,
    story::Story,
    trace::{Comm, Event, Filter, Pid, Who},
};

/// The latest of these are kept, so that a common name costs bounded memory.
const MOST_CANDIDATES: usize = 200;
const MOST_FINDINGS: usize = 2000;

/// Tell why a process stopped, died or survived; needs no root
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  tracer why 4121 t.jsonl
  tracer why python3 /var/log/tracer
  tracer why 4121")]
pub struct Args {
    /// A pid or a name; PID@START picks one of the processes that had a pid
    #[arg(value_name = "PID")]
    process: OsString,
    /// A recording, a directory of its pieces, or - for stdin [default: the present, from /proc]
    file: Option<PathBuf>,
}

enum Wanted {
    Pid(Pid, Option<u64>),
    Name(Comm),
}

impl Wanted {
    fn parse(text: &OsString) -> Self {
        let pid = text.to_str().and_then(|text| match text.split_once('@') {
            Some((pid, start)) => Some(Self::Pid(pid.parse().ok()?, Some(start.parse().ok()?))),
            None => Some(Self::Pid(text.parse().ok()?, None)),
        });
        pid.unwrap_or_else(|| Self::Name(Comm::new(text.as_bytes())))
    }

    fn matches(&self, who: Who) -> bool {
        match *self {
            Self::Pid(pid, start) => who.pid == pid && start.is_none_or(|start| start == who.start),
            Self::Name(name) => who.comm == name,
        }
    }
}

struct Search {
    wanted: Wanted,
    stories: VecDeque<(Who, Story)>,
    matched: usize,
    findings: VecDeque<Arc<Finding>>,
}

impl Search {
    fn consider(&mut self, model: &Model, process: &Process) {
        if self.wanted.matches(process.who) {
            let story = Story::new(model, process);
            // One that outlives a run of the tracer shows again in the next.
            if let Some((_, earlier)) = self.stories.iter_mut().find(|(who, _)| *who == process.who) {
                let steps = std::mem::take(&mut earlier.steps).into_iter().chain(story.steps.clone());
                let mut steps: Vec<_> = steps.collect();
                steps.sort_by_key(|(time, _)| *time);
                steps.dedup();
                *earlier = Story { steps, ..story };
                return;
            }
            self.matched += 1;
            self.stories.push_back((process.who, story));
            self.stories.drain(..self.stories.len().saturating_sub(MOST_CANDIDATES));
        }
    }
}

fn concerns(finding: &Finding, wanted: impl Fn(Who) -> bool) -> bool {
    finding.culprit.iter().chain(&finding.subjects).any(|who| wanted(*who))
}

impl Sink for Search {
    fn event(&mut self, analysis: &Analysis, _: &Event) -> io::Result<()> {
        let model = &analysis.model;
        gone(model).for_each(|process| self.consider(model, process));
        Ok(())
    }

    fn end_of_run(&mut self, analysis: &Analysis) -> io::Result<()> {
        analysis.model.oldest_first().into_iter().for_each(|process| self.consider(&analysis.model, process));
        Ok(())
    }

    fn report(&mut self, report: &Report) -> io::Result<()> {
        if let Report::Finding(finding) = report
            && !finding.routine
            && concerns(finding, |who| self.wanted.matches(who))
        {
            self.findings.push_back(finding.clone());
            self.findings.drain(..self.findings.len().saturating_sub(MOST_FINDINGS));
        }
        Ok(())
    }
}

fn list_candidates(out: &mut impl Write, search: &Search) -> io::Result<()> {
    for (who, story) in &search.stories {
        let reused = search.stories.iter().filter(|(other, _)| other.pid == who.pid).count() > 1;
        let name = if reused { format!("{}@{}", who.pid, who.start) } else { who.pid.to_string() };
        let last = story
            .steps
            .last()
            .map_or_else(String::new, |(time, _)| format!("{} {}", style::date(*time), style::clock(*time)));
        writeln!(out, "{name:>14}  {last:<23}  {}", story.headline)?;
    }
    Ok(())
}

fn tell(out: &mut impl Write, painter: Painter, search: &Search, who: Who, story: &Story) -> io::Result<()> {
    writeln!(out, "{}", painter.paint(BOLD, wrap("", &story.headline)))?;
    let mut date = None;
    for (time, step) in &story.steps {
        if date.replace(style::date(*time)) != date {
            writeln!(out, "  {}", painter.paint(DIM, style::date(*time)))?;
        }
        writeln!(out, "{}", wrap(&format!("  {}  ", style::clock(*time)), step))?;
    }
    if !story.notes.is_empty() {
        writeln!(out, "{}", wrap("", &story.notes.join(" ")))?;
    }
    for finding in search.findings.iter().filter(|finding| concerns(finding, |involved| involved == who)) {
        writeln!(
            out,
            "\n{}\n{}\n{}",
            painter.paint(BOLD, finding.kind),
            wrap("  ", &finding.message),
            wrap("  hint: ", &finding.hint)
        )?;
    }
    Ok(())
}

fn unknowable(model: &Model, who: Who) -> &'static str {
    match model.find(who).map(|process| process.state) {
        Some(State::Stopped) => "/proc does not say which signal stopped it, who sent that, or when.",
        _ => "/proc shows only the present: not who signalled it, nor how it came to be where it is.",
    }
}

pub fn main(args: Args) -> Result<u8> {
    let mut search = Search {
        wanted: Wanted::parse(&args.process),
        stories: VecDeque::new(),
        matched: 0,
        findings: VecDeque::new(),
    };
    let mut analysis = Analysis::new(Filter::default(), Policy::default());
    match &args.file {
        Some(file) => replay::analyse(file, true, &mut analysis, &mut search)?,
        None => {
            present::analyse(&mut analysis, None)?;
            search.end_of_run(&analysis)?;
        }
    }
    let (name, (mut out, painter)) = (Safe(args.process.as_bytes()), super::stdout());
    match (search.stories.front(), search.matched) {
        (None, _) if args.file.is_some() => bail!("the recording has no process {name}"),
        (None, _) => bail!("there is no process {name} now; for one that has ended, give a recording"),
        (Some((who, story)), 1) => {
            tell(&mut out, painter, &search, *who, story)?;
            if args.file.is_none() {
                let remedy = "To learn that, record with `sudo tracer watch --record FILE` while it happens.";
                writeln!(out, "{}", wrap("", &format!("{} {remedy}", unknowable(&analysis.model, *who))))?;
            } else if analysis.summary.lost > 0 {
                writeln!(
                    out,
                    "The recording lost {}, so steps may be missing.",
                    words::count(analysis.summary.lost, "event")
                )?;
            }
        }
        (_, matched) => {
            list_candidates(&mut out, &search)?;
            out.flush()?;
            let shown = if matched > MOST_CANDIDATES {
                format!(" (the latest {MOST_CANDIDATES} are listed)")
            } else {
                String::new()
            };
            bail!("{matched} processes match {name}{shown}; choose one by the first column");
        }
    }
    out.flush()?;
    Ok(0)
}

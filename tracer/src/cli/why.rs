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
    downtime::{Absence, Identity},
    findings::{Finding, Report, words},
    model::{Model, Process, State},
    output::{
        Sink, dated, describe_gap,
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

struct Candidate {
    identity: Identity,
    who: Who,
    story: Story,
    /// The trace shows its exit, so a later run can add nothing.
    ended: bool,
}

impl Candidate {
    /// Goes on with what a later run saw of the same process.
    fn resume(&mut self, analysis: &Analysis, process: &Process) {
        if self.ended {
            return;
        }
        let mut story = Story::new(&analysis.model, process);
        let mut steps = std::mem::take(&mut self.story.steps);
        steps.extend(
            analysis
                .downtime
                .gap
                .map(|gap| (gap.from, describe_gap(gap))),
        );
        steps.append(&mut story.steps);
        steps.sort_by_key(|(time, _)| *time);
        steps.dedup();
        self.story = Story { steps, ..story };
        self.who = process.who;
        self.ended = process.end.is_some();
    }

    /// What was true of it when the recorder went down is not its present state.
    fn lose(&mut self, absence: Absence) {
        let last_seen = dated(absence.last_seen);
        let (state, note) = match absence.gone_by {
            Some(gone_by) => (
                "ended in a gap in the recording",
                format!(
                    "It was alive at {last_seen} and gone by {}; how it ended was not recorded.",
                    dated(gone_by)
                ),
            ),
            None => (
                "was last seen before a gap in the recording",
                format!(
                    "It was alive at {last_seen}. What was recorded later does not show whether \
                     it has ended."
                ),
            ),
        };
        self.story.headline = format!("{} {state}.", self.who);
        self.story.notes = vec![note];
    }
}

struct Search {
    wanted: Wanted,
    candidates: VecDeque<Candidate>,
    matched: usize,
    findings: VecDeque<Arc<Finding>>,
}

impl Search {
    fn consider(&mut self, analysis: &Analysis, process: &Process) {
        let identity = analysis.downtime.identify(process.who);
        // One that outlives a run of the tracer shows again in the next, perhaps under another
        // name.
        if let Some(earlier) = self
            .candidates
            .iter_mut()
            .find(|candidate| candidate.identity == identity)
        {
            earlier.resume(analysis, process);
            return;
        }
        if !self.wanted.matches(process.who) {
            return;
        }
        let story = Story::new(&analysis.model, process);
        self.matched += 1;
        self.candidates.push_back(Candidate {
            identity,
            who: process.who,
            story,
            ended: process.end.is_some(),
        });
        self.candidates
            .drain(..self.candidates.len().saturating_sub(MOST_CANDIDATES));
    }

    /// The first column of the list could not tell them apart: they had one pid and start, in
    /// different boots.
    fn are_namesakes(&self) -> bool {
        self.candidates
            .iter()
            .all(|candidate| candidate.who == self.candidates[0].who)
    }
}

fn concerns(finding: &Finding, wanted: impl Fn(Who) -> bool) -> bool {
    finding
        .culprit
        .iter()
        .chain(&finding.subjects)
        .any(|who| wanted(*who))
}

impl Sink for Search {
    fn event(&mut self, analysis: &Analysis, _: &Event) -> io::Result<()> {
        gone(&analysis.model).for_each(|process| self.consider(analysis, process));
        Ok(())
    }

    fn end_of_run(&mut self, analysis: &Analysis) -> io::Result<()> {
        analysis
            .model
            .oldest_first()
            .into_iter()
            .for_each(|process| self.consider(analysis, process));
        Ok(())
    }

    fn end(&mut self, analysis: &Analysis) -> io::Result<()> {
        for candidate in &mut self.candidates {
            if let Some(absence) = analysis.downtime.absence(candidate.identity) {
                candidate.lose(absence);
            }
        }
        Ok(())
    }

    fn report(&mut self, report: &Report) -> io::Result<()> {
        if let Report::Finding(finding) = report
            && !finding.routine
            && concerns(finding, |who| self.wanted.matches(who))
        {
            self.findings.push_back(finding.clone());
            self.findings
                .drain(..self.findings.len().saturating_sub(MOST_FINDINGS));
        }
        Ok(())
    }
}

fn list_candidates(out: &mut impl Write, search: &Search) -> io::Result<()> {
    for Candidate { who, story, .. } in &search.candidates {
        let reused = search
            .candidates
            .iter()
            .filter(|other| other.who.pid == who.pid)
            .count()
            > 1;
        let name = if reused {
            format!("{}@{}", who.pid, who.start)
        } else {
            who.pid.to_string()
        };
        let last = story
            .steps
            .last()
            .map_or_else(String::new, |(time, _)| dated(*time));
        writeln!(out, "{name:>14}  {last:<23}  {}", story.headline)?;
    }
    Ok(())
}

fn tell(
    out: &mut impl Write,
    painter: Painter,
    search: &Search,
    who: Who,
    story: &Story,
) -> io::Result<()> {
    writeln!(out, "{}", painter.paint(BOLD, wrap("", &story.headline)))?;
    let mut date = None;
    for (time, step) in &story.steps {
        if date.replace(style::date(*time)) != date {
            writeln!(out, "  {}", painter.paint(DIM, style::date(*time)))?;
        }
        writeln!(
            out,
            "{}",
            wrap(&format!("  {}  ", style::clock(*time)), step)
        )?;
    }
    if !story.notes.is_empty() {
        writeln!(out, "{}", wrap("", &story.notes.join(" ")))?;
    }
    for finding in search
        .findings
        .iter()
        .filter(|finding| concerns(finding, |involved| involved == who))
    {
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
        Some(State::Stopped) => {
            "/proc does not say which signal stopped it, who sent that, or when."
        }
        _ => {
            "/proc shows only the present: not who signalled it, nor how it came to be where it \
             is."
        }
    }
}

pub fn main(args: Args) -> Result<u8> {
    let mut search = Search {
        wanted: Wanted::parse(&args.process),
        candidates: VecDeque::new(),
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
    match (search.candidates.front(), search.matched) {
        (None, _) if args.file.is_some() => bail!("the recording has no process {name}"),
        (None, _) => {
            bail!("there is no process {name} now; for one that has ended, give a recording")
        }
        (Some(Candidate { who, .. }), _) if search.are_namesakes() => {
            for candidate in &search.candidates {
                tell(&mut out, painter, &search, candidate.who, &candidate.story)?;
            }
            if args.file.is_none() {
                let remedy = "To learn that, record with `sudo tracer watch --record FILE` \
                              while it happens.";
                writeln!(
                    out,
                    "{}",
                    wrap(
                        "",
                        &format!("{} {remedy}", unknowable(&analysis.model, *who))
                    )
                )?;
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

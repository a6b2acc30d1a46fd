//! Where `run` tells what it finds: stderr or a file, a JUnit file, and GitHub's annotations.

use std::{
    fs::File,
    io::{self, BufWriter},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};

use crate::{
    analysis::{Analysis, Policy, gate::Verdict},
    event::{Event, Header, safe::Safe},
    findings::Report,
    os::private_file::{self, Draft, Occupant},
    output::{Sink, github, junit, lines::Format, live::LiveOutput},
    recording::destination,
    text,
};

#[derive(clap::Args)]
#[group(skip)]
pub struct Options {
    /// Write the report to FILE, and not to stderr
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Also write a JUnit report to FILE, when the run ends
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    #[command(flatten)]
    format: Format,
}

pub struct Reporter {
    pub stream: LiveOutput,
    output: Option<PathBuf>,
    junit: Option<junit::Writer<BufWriter<File>>>,
    annotates: bool,
    /// The files get their names once tracing is on, so that a start that fails replaces nothing.
    drafts: Vec<Draft>,
}

fn open(path: &Path, force: bool, drafts: &mut Vec<Draft>) -> Result<File> {
    if let Occupant::Stream = private_file::occupant(path, force)? {
        return private_file::open_stream(path);
    }
    let draft = Draft::new(path, force)?;
    let file = draft.file().try_clone()?;
    drafts.push(draft);
    Ok(file)
}

impl Reporter {
    pub fn open(
        options: &Options,
        policy: &Policy,
        recording: &destination::Options,
    ) -> Result<Self> {
        let Options {
            output,
            junit,
            format,
        } = options;
        let files = [
            ("--output", output),
            ("--junit", junit),
            ("--record", &recording.record),
        ];
        for (index, (name, path)) in files.iter().enumerate() {
            for (other, other_path) in &files[index + 1..] {
                ensure!(
                    path.is_none() || path != other_path,
                    "{name} and {other} name the same file"
                );
            }
        }
        let mut drafts = Vec::new();
        let mut open = |path: &Option<PathBuf>| {
            path.as_ref()
                .map(|path| open(path, recording.force, &mut drafts))
                .transpose()
        };
        let mut stream = match open(output)? {
            Some(file) => LiveOutput::new(file, *format, policy.shows_routine()),
            None => LiveOutput::new(io::stderr(), *format, policy.shows_routine()),
        };
        stream.lines.terse = output.is_none();
        stream.lines.has_notices = true;
        Ok(Self {
            stream,
            junit: open(junit)?
                .map(|file| junit::Writer::new(BufWriter::new(file), policy.clone())),
            // A program that reads JSON from stderr would not expect them.
            annotates: github::is_running() && (output.is_some() || !format.json),
            output: output.clone(),
            drafts,
        })
    }

    pub fn publish(&mut self) -> Result<()> {
        self.drafts.drain(..).try_for_each(Draft::publish)
    }

    pub fn close(self, verdict: Verdict, has_timed_out: bool) -> Result<()> {
        let closed = self.stream.lines.out.close();
        // A terminal may have been hung up long ago.
        let Some(path) = &self.output else {
            return Ok(());
        };
        let outcome = match verdict {
            _ if has_timed_out => Some("the command timed out"),
            Verdict::Passed => None,
            Verdict::Failed => Some("--fail-on is met"),
            Verdict::Incomplete => Some("--fail-on cannot pass, because the trace is incomplete"),
        };
        if let Some(outcome) = outcome {
            text::tell(&format!("{outcome}; the report is in {}", Safe::path(path)));
        }
        match closed {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            closed => {
                closed.with_context(|| format!("cannot write the report {}", Safe::path(path)))
            }
        }
    }

    /// It goes through the stream if that is stderr, so that it cannot land in the middle of a line.
    fn annotate(&mut self, line: impl FnOnce() -> Option<String>) -> io::Result<()> {
        match self.annotates.then(line).flatten() {
            Some(line) if self.output.is_none() => {
                io::Write::write_all(&mut self.stream.lines.out, line.as_bytes())?
            }
            Some(line) => text::stderr::write(&line),
            None => {}
        }
        Ok(())
    }
}

impl Sink for Reporter {
    fn begin(&mut self, header: &Header) -> io::Result<()> {
        self.stream.begin(header)
    }

    fn event(&mut self, analysis: &Analysis, event: &Event) -> io::Result<()> {
        self.junit
            .iter_mut()
            .try_for_each(|junit| junit.event(analysis, event))?;
        self.stream.event(analysis, event)?;
        self.annotate(|| github::of_event(analysis, event))
    }

    fn report(&mut self, analysis: &Analysis, report: &Report) -> io::Result<()> {
        self.junit
            .iter_mut()
            .try_for_each(|junit| junit.report(analysis, report))?;
        self.stream.report(analysis, report)?;
        self.annotate(|| github::of_report(analysis, report))
    }

    fn end(&mut self, analysis: &Analysis) -> io::Result<()> {
        self.stream.end(analysis)?;
        self.stream.flush()?;
        let written = self
            .junit
            .iter_mut()
            .try_for_each(|junit| junit.end(analysis));
        written.map_err(|error| {
            io::Error::new(
                error.kind(),
                format!("cannot write the JUnit file: {error}"),
            )
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush()
    }
}

use std::{
    ffi::OsString,
    io::Write,
    path::{Path, PathBuf},
};

use anyhow::{Result, ensure};

use super::stdout::{self, WhenClosed};
use crate::{
    analysis::wanted::Wanted,
    driver::{replay, why},
    event::filter::Pids,
    options::{FilterArgs, window::Window},
    output::story::StoryWriter,
};

/// Tell why a process hangs, stopped, died or survived; needs no root
#[derive(clap::Args)]
#[command(
    override_usage = "tracer why [OPTIONS] [PROCESS]... [FILE]",
    after_help = "\
FILE is a recording, a directory of its pieces, or - for stdin. Without it, the answer comes from /proc,
or from the flight recorder for a process that is gone.

Examples:
  tracer why 4121                    what it waits for now, and how to end that
  tracer why --tty pts/3             why that terminal is stuck
  tracer why                         what looks wrong among your processes
  tracer why server.py t.jsonl       its story, from a recording"
)]
pub struct Args {
    /// Pids, or a name, a script or a part of a command line; then FILE. PID@START picks one of the
    /// processes that had a pid
    #[arg(value_name = "PROCESS")]
    words: Vec<OsString>,
    /// Print each story as one JSON object
    #[arg(long)]
    json: bool,
    #[arg(from_global)]
    verbose: bool,
    #[command(flatten)]
    filter: FilterArgs,
    #[command(flatten)]
    window: Window,
}

/// The last of several words, unless it is one more pid.
fn take_file(words: &mut Vec<OsString>) -> Option<PathBuf> {
    let [_, .., last] = &words[..] else {
        return None;
    };
    if matches!(parse(last).as_deref(), Ok([Wanted::Pid(..), ..])) && !Path::new(last).exists() {
        return None;
    }
    words.pop().map(PathBuf::from)
}

/// `"$(pgrep x)"` and `1,2` are several pids in one word.
fn parse(word: &OsString) -> Result<Vec<Wanted>> {
    let parts = word.to_str().and_then(|text| text.parse::<Pids>().ok());
    match parts {
        Some(pids) => Ok(pids
            .all()
            .iter()
            .map(|pid| Wanted::Pid(*pid, None))
            .collect()),
        None => Ok(vec![Wanted::parse(word)?]),
    }
}

fn answer(writer: &mut StoryWriter<impl Write>, mut args: Args) -> Result<()> {
    let mut file = take_file(&mut args.words);
    let wanted = args
        .words
        .iter()
        .map(parse)
        .collect::<Result<Vec<_>>>()?
        .concat();
    if args.window.is_given() {
        ensure!(
            !wanted.is_empty(),
            "name a process; `tracer deaths` lists those that ended in a period"
        );
        file = Some(replay::file_or_recorder(file)?);
    }
    if let Some(file) = file {
        return why::recorded(writer, wanted, &file, &args.window, args.filter.0);
    }
    if !wanted.is_empty() {
        return why::now(writer, wanted, &args.filter);
    }
    if let Some(device) = args.filter.tty {
        return Ok(writer.tell(&why::present::terminal(device)?, &[])?);
    }
    let (stories, summary) = why::present::survey(args.filter.0)?;
    stories
        .iter()
        .try_for_each(|story| writer.tell(story, &[]))?;
    Ok(writer.conclude(&summary)?)
}

pub fn main(args: Args) -> Result<u8> {
    let (out, painter) = stdout::open(WhenClosed::Finish);
    let mut writer = StoryWriter::new(out, painter, args.json, args.verbose);
    let result = answer(&mut writer, args);
    writer.out.flush()?;
    result.map(|()| 0)
}

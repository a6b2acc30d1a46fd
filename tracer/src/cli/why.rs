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
    event::{filter::Pids, json, request::Sought},
    options::{FilterArgs, window::Window},
    output::story::StoryWriter,
    words::account::Note,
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
  tracer why 4121 --stacks           the same, down to the line of code
  tracer why :8000                   who has that port, and why
  tracer why .git/index.lock         who has that lock
  tracer why --tty pts/3             why that terminal is stuck
  tracer why                         what looks wrong among your processes
  tracer why server.py t.jsonl       its story, from a recording"
)]
pub struct Args {
    /// Pids, or a name, a script or a part of a command line; then FILE. PID@START picks one of the
    /// processes that had a pid
    #[arg(value_name = "PROCESS")]
    words: Vec<OsString>,
    /// Who has this TCP or UDP port; the same as the word :PORT
    #[arg(long, conflicts_with_all = ["words", "file"])]
    port: Option<u16>,
    /// Who has this file locked or open; the same as a word that is the path of a file
    #[arg(long, value_name = "PATH", conflicts_with = "words")]
    file: Option<PathBuf>,
    /// Add the stacks of the processes at which a wait ends, from eu-stack, gdb, py-spy or jcmd
    #[arg(long)]
    stacks: bool,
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

/// A path means a file only if no process goes by it, since a script is a file too.
fn sought(args: &Args) -> Result<Option<Sought>> {
    let [word] = &args.words[..] else {
        return Ok(args
            .port
            .map(Sought::Port)
            .or(args.file.clone().map(Sought::File)));
    };
    if let Some(port) = word
        .to_str()
        .and_then(|word| word.strip_prefix(':')?.parse().ok())
    {
        return Ok(Some(Sought::Port(port)));
    }
    let is_file = match &parse(word)?[..] {
        [wanted @ Wanted::Name(_)] => {
            Path::new(word).exists()
                && !args.window.is_given()
                && why::present::means_file(wanted, word.as_ref())?
        }
        _ => false,
    };
    Ok(is_file.then(|| Sought::File(word.into())))
}

fn answer(writer: &mut StoryWriter<impl Write>, mut args: Args) -> Result<()> {
    if let Some(sought) = sought(&args)? {
        ensure!(
            !args.window.is_given(),
            "ports and files are looked up in the present; leave out the period"
        );
        return Ok(writer.tell(&why::present::holders(&sought, args.stacks)?, &[])?);
    }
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
    ensure!(
        !args.stacks || file.is_none() && !wanted.is_empty(),
        "--stacks needs a process that is running now"
    );
    if let Some(file) = file {
        return why::recorded(writer, wanted, &file, &args.window, args.filter.0);
    }
    if !wanted.is_empty() {
        return why::now(writer, wanted, &args.filter, args.stacks);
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
    let is_json = args.json;
    let result = answer(&mut writer, args);
    if is_json
        && let Err(error) = &result
        && let Some(why::NotFound(message)) = error.downcast_ref()
    {
        json::write_typed(
            &mut writer.out,
            "note",
            &Note::new("not-found", message.clone()),
        )?;
    }
    writer.out.flush()?;
    result.map(|()| 0)
}

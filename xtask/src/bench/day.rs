//! A day's worth of events, in a few minutes.

use std::{
    fs,
    process::{Command, Stdio},
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};

use super::{table, tools::Running, workload::Workshop};

/// Each of the two loads makes about 12,000 events a round. This many fill the larger budget.
const ROUNDS: u32 = 780;
/// A job with this name runs once, at about the middle of the day.
const RARE: &str = "nightly-backup";
const RARE_AT: Duration = Duration::from_secs(300);
const SMALL: &str = "8M";
/// As the packaged service has it.
const FULL: &str = "200M";

fn megabytes(workshop: &Workshop, budget: &str) -> Result<u64> {
    let pieces = fs::read_dir(workshop.path(budget))?.flatten();
    Ok(pieces
        .filter_map(|piece| Some(piece.metadata().ok()?.len()))
        .sum::<u64>()
        >> 20)
}

fn seconds(command: &mut Command) -> Result<f64> {
    let start = Instant::now();
    let status = command
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .status()?;
    ensure!(status.success(), "{command:?} failed");
    Ok(start.elapsed().as_secs_f64())
}

/// The recording stands for a day, so a 24th of it is an hour. The first one is asked about: a
/// question also reads the minute before its period, which here would stand for hours.
fn questions(workshop: &Workshop, day: Duration) -> Result<Vec<[String; 2]>> {
    let (directory, hour) = (workshop.path(FULL), format!("{}ms", (day / 24).as_millis()));
    let ask = |words: &[&str]| seconds(Command::new(&workshop.tracer).args(words).arg(&directory));
    let unpack = seconds(
        Command::new("sh")
            .args(["-c", "zstd -dc \"$0\"/piece-*"])
            .arg(&directory),
    )?;
    let rows = [
        (
            format!(
                "`zstd -dc` of the {} MB directory",
                megabytes(workshop, FULL)?
            ),
            unpack,
        ),
        (
            "`deaths --killed` in all of it".into(),
            ask(&["deaths", "--killed"])?,
        ),
        (
            "`deaths --killed` in a 24th of it".into(),
            ask(&["deaths", "--killed", "--until", &hour])?,
        ),
        (
            "`deaths` in a 24th of it".into(),
            ask(&["deaths", "--until", &hour])?,
        ),
        (
            "`why NAME`, of a job that ran once".into(),
            ask(&["why", RARE])?,
        ),
    ];
    Ok(rows
        .map(|(name, time)| [name, format!("{time:.2} s")])
        .into())
}

pub fn measure(workshop: &Workshop) -> Result<()> {
    let recorders = [
        Running::recorder(workshop, SMALL)?,
        Running::recorder(workshop, FULL)?,
    ];
    let start = Instant::now();
    let mut loads = [
        workshop.command(&[], "mixed", ROUNDS).spawn()?,
        workshop.command(&[], "mixed", ROUNDS).spawn()?,
    ];
    let mut memory = Vec::new();
    let mut rare = Some(workshop.command(&["sh", "-c", "exit", RARE], "mixed", 0));
    while loads
        .iter_mut()
        .any(|load| matches!(load.try_wait(), Ok(None)))
    {
        sleep(Duration::from_secs(1));
        if let Some(mut job) = rare.take_if(|_| start.elapsed() > RARE_AT) {
            job.output()?;
        }
        memory.push(recorders[0].memory()?);
    }
    let day = start.elapsed();
    drop(recorders);
    let log = fs::read_to_string(workshop.path(&format!("{SMALL}.log")))?;
    let at = |tenths: usize| format!("{:.1} MB", memory[(memory.len() - 1) * tenths / 10]);
    let rows = [
        [
            format!("A mixed load for {} s", day.as_secs()),
            log.lines()
                .last()
                .context("the recorder printed nothing")?
                .to_owned(),
        ],
        [
            "Memory after a tenth, half and all of it".into(),
            [1, 5, 10].map(at).join(", "),
        ],
        [
            format!("On disk with --max-size {SMALL}"),
            format!("{} MB", megabytes(workshop, SMALL)?),
        ],
    ];
    table(
        &["Measure", "Result"].map(String::from),
        &rows
            .into_iter()
            .chain(questions(workshop, day)?)
            .map(Vec::from)
            .collect::<Vec<_>>(),
    );
    Ok(())
}

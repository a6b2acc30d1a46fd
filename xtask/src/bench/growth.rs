//! The collector's own figures: start-up, memory, latency, loss, and the speed of a replay.

use std::{
    fs::File,
    io::{BufRead, BufReader},
    path::Path,
    process::{Command, Stdio},
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::{
    median, table,
    tools::{Running, watch},
    workload::Workshop,
};

type Rows = Vec<Vec<String>>;

const FORKS: u32 = 400_000;

fn watching(workshop: &Workshop) -> Result<(Running, impl Iterator<Item = String> + use<>)> {
    let mut command = watch(workshop);
    command.stdout(Stdio::piped()).stderr(Stdio::null());
    let mut tracer = Running(command.spawn()?);
    let mut lines = BufReader::new(tracer.0.stdout.take().context("no output")?)
        .lines()
        .map_while(Result::ok);
    lines
        .find(|line| line.contains("snapshot-end"))
        .context("the tracer did not start")?;
    Ok((tracer, lines))
}

fn seconds(command: &mut Command) -> Result<f64> {
    let start = Instant::now();
    ensure!(command.output()?.status.success(), "{command:?} failed");
    Ok(start.elapsed().as_secs_f64())
}

fn responsiveness(workshop: &Workshop, rounds: usize, rows: &mut Rows) -> Result<()> {
    let start_up = |_| {
        let start = Instant::now();
        watching(workshop).map(|_running| start.elapsed().as_secs_f64() * 1e3)
    };
    rows.push(vec![
        "Start to first event".into(),
        format!(
            "{:.0} ms",
            median((0..rounds).map(start_up).collect::<Result<_>>()?)
        ),
    ]);

    let run = |_| seconds(Command::new(&workshop.tracer).args(["run", "--", "true"]));
    rows.push(vec![
        "`tracer run -- true`, one right after another".into(),
        format!(
            "{:.2} s",
            median((0..rounds).map(run).collect::<Result<_>>()?)
        ),
    ]);

    let (tracer, lines) = watching(workshop)?;
    sleep(Duration::from_millis(200));
    let (_, before) = tracer.usage()?;
    sleep(Duration::from_secs(3));
    rows.push(vec![
        "Wake-ups in 3 idle seconds".into(),
        (tracer.usage()?.1 - before).to_string(),
    ]);

    let mut stops = workshop.command(&[], "stop", 20).spawn()?;
    let delay = |line: String| {
        let time: jiff::Timestamp = serde_json::from_str::<Value>(&line)?["time"]
            .as_str()
            .context("no time")?
            .parse()?;
        Ok(jiff::Timestamp::now().duration_since(time).as_secs_f64() * 1e3)
    };
    let delays: Vec<_> = lines
        .filter(|line| line.contains("\"kind\":\"background-stop\""))
        .take(20)
        .map(delay)
        .collect::<Result<_>>()?;
    stops.wait()?;
    let worst = delays.iter().copied().fold(0.0, f64::max);
    rows.push(vec![
        "Background stop to its finding, median and worst of 20".into(),
        format!("{:.0} ms, {worst:.0} ms", median(delays)),
    ]);
    Ok(())
}

fn crowds(workshop: &Workshop, rows: &mut Rows) -> Result<()> {
    const ROUNDS: u32 = 10_000;
    for (name, count, how) in [
        ("crowd", 0, ""),
        ("crowd", 1000, " in one group"),
        ("crowd-of-groups", 1000, " in a group each"),
        ("crowd", 10_000, " in one group"),
        ("crowd-of-groups", 10_000, " in a group each"),
    ] {
        let mut crowd = workshop
            .command(&[], name, count)
            .stdin(Stdio::piped())
            .spawn()?;
        BufReader::new(crowd.stdout.take().context("no output")?).read_line(&mut String::new())?;
        let tracer = Running::tracer(workshop, &[])?;
        let (memory, (before, _)) = (tracer.memory()?, tracer.usage()?);
        workshop.time(&[], "fork", ROUNDS)?;
        // A fork, a rename, an exit and two reports of the reaping.
        let each = (tracer.usage()?.0 - before) as f64 / f64::from(5 * ROUNDS) / 1e3;
        rows.push(vec![
            format!("{count} live processes{how}: memory, collector's time an event"),
            format!("{memory:.1} MB, {each:.1} µs"),
        ]);
        drop(tracer);
        crowd.wait()?;
    }
    Ok(())
}

fn summary(workshop: &Workshop, file: &Path) -> Result<String> {
    let output = Command::new(&workshop.tracer)
        .arg("replay")
        .arg(file)
        .output()?;
    Ok(String::from_utf8(output.stdout)?
        .lines()
        .last()
        .unwrap_or_default()
        .into())
}

/// Two copies of a workload at once, which is all that two cores can make.
fn storm(
    workshop: &Workshop,
    name: &str,
    count: u32,
    file: &Path,
) -> Result<(f64, Vec<f64>, String)> {
    let tracer = Running::tracer(workshop, &["--force", "--record", &file.to_string_lossy()])?;
    let (start, mut memory) = (Instant::now(), Vec::new());
    let mut loads = [
        workshop.command(&[], name, count / 2).spawn()?,
        workshop.command(&[], name, count / 2).spawn()?,
    ];
    while loads
        .iter_mut()
        .any(|load| matches!(load.try_wait(), Ok(None)))
    {
        sleep(Duration::from_millis(100));
        memory.push(tracer.memory()?);
    }
    let rate = f64::from(count) / start.elapsed().as_secs_f64();
    drop(tracer);
    let totals = summary(workshop, file)?;
    Ok((
        rate,
        memory,
        totals.split_once(", ").unwrap_or_default().1.to_owned(),
    ))
}

fn storms(workshop: &Workshop, rounds: usize, rows: &mut Rows) -> Result<()> {
    let file = workshop.path("recording");
    for (name, title, count) in [
        ("signal", "caught signals", 4_000_000),
        ("continue", "SIGCONTs", 2_000_000),
        ("fork", "forks", FORKS),
    ] {
        let (rate, memory, totals) = storm(workshop, name, count, &file)?;
        rows.push(vec![
            format!("{count} {title} on both cores"),
            format!("{rate:.0} a second; {totals}"),
        ]);
        if name == "fork" {
            let (early, last) = (memory[memory.len() / 10], memory[memory.len() - 1]);
            rows.push(vec![
                "Memory after a tenth of those forks, and after all".into(),
                format!("{early:.1} MB, {last:.1} MB"),
            ]);
        }
    }
    replays(workshop, &file, rounds, rows)
}

/// The two ways take turns, so that a slow spell of the machine falls on both.
fn replays(workshop: &Workshop, file: &Path, rounds: usize, rows: &mut Rows) -> Result<()> {
    let events = BufReader::new(File::open(file)?).lines().count() as f64;
    let rate = |script: &str| {
        let mut replay = Command::new("sh");
        replay.args(["-c", script]).arg(&workshop.tracer).arg(file);
        seconds(&mut replay).map(|time| events / time / 1e6)
    };
    let (mut from_file, mut from_pipe) = (Vec::new(), Vec::new());
    for _ in 0..rounds {
        from_file.push(rate(r#""$0" replay "$1""#)?);
        from_pipe.push(rate(r#"cat "$1" | "$0" replay -"#)?);
    }
    let (from_file, from_pipe) = (median(from_file), median(from_pipe));
    rows.push(vec![
        "Replay of their events from a file, and from a pipe".into(),
        format!("{from_file:.2} and {from_pipe:.2} million a second"),
    ]);
    Ok(())
}

pub fn measure(workshop: &Workshop, rounds: usize) -> Result<()> {
    let mut rows = Vec::new();
    responsiveness(workshop, rounds, &mut rows)?;
    crowds(workshop, &mut rows)?;
    storms(workshop, rounds, &mut rows)?;
    table(&["Measure", "Result"].map(String::from), &rows);
    Ok(())
}

//! What `run` costs without probes.

use std::{
    fs,
    process::Command,
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};

use super::{median, table, tools::Running, workload::Workshop};

const RUN: [&str; 4] = ["run", "--hooks", "none", "--"];
/// By then the looks have become as rare as they get.
const SETTLING: Duration = Duration::from_secs(6);
const SLEEP: Duration = Duration::from_secs(20);

fn start_and_end(workshop: &Workshop) -> Result<f64> {
    let start = Instant::now();
    ensure!(
        Command::new(&workshop.tracer)
            .args(RUN)
            .arg("true")
            .status()?
            .success()
    );
    Ok(start.elapsed().as_secs_f64())
}

/// The nanoseconds that a process and its descendants have spent on a processor.
fn processor_time(pid: &str) -> Result<u64> {
    let mut total = 0;
    for thread in fs::read_dir(format!("/proc/{pid}/task"))? {
        let thread = thread?.path();
        let counters = fs::read_to_string(thread.join("schedstat"))?;
        total += counters
            .split(' ')
            .next()
            .unwrap_or_default()
            .parse::<u64>()?;
        for child in fs::read_to_string(thread.join("children"))?.split_whitespace() {
            total += processor_time(child)?;
        }
    }
    Ok(total)
}

fn share_while_asleep(workshop: &Workshop) -> Result<f64> {
    let run = Running(
        Command::new(&workshop.tracer)
            .args(RUN)
            .args(["sleep", "600"])
            .spawn()?,
    );
    let pid = run.0.id().to_string();
    sleep(SETTLING);
    let before = processor_time(&pid)?;
    sleep(SLEEP);
    Ok((processor_time(&pid)? - before) as f64 / SLEEP.as_nanos() as f64)
}

pub fn measure(workshop: &Workshop, rounds: usize) -> Result<()> {
    // The workloads run as a user who may not reach the checkout.
    fs::copy(&workshop.tracer, workshop.path("unprivileged"))?;
    let traced = [&["./unprivileged"][..], &RUN].concat();
    let ratio = |_| Ok(workshop.time(&traced, "build", 1)? / workshop.time(&[], "build", 1)?);
    let start = median(
        (0..rounds)
            .map(|_| start_and_end(workshop))
            .collect::<Result<_>>()?,
    );
    let build = median((0..rounds).map(ratio).collect::<Result<_>>()?);
    let rows = [
        vec![
            "`tracer run --hooks none -- true`".into(),
            format!("{:.0} ms", start * 1e3),
        ],
        vec!["The parallel build under it".into(), format!("{build:.3}x")],
        vec![
            "Its share of a processor while the command sleeps".into(),
            format!("{:.3}%", share_while_asleep(workshop)? * 100.0),
        ],
    ];
    table(&["Measure", "Result"].map(String::from), &rows);
    Ok(())
}

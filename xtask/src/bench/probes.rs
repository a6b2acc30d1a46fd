//! The probes' own time, from the kernel's statistics.

use anyhow::{Context, Result};

use super::{
    overhead::duration,
    table,
    tools::Running,
    workload::{WORKLOADS, Workload, Workshop},
};

/// One run of a workload.
struct Sample {
    /// Each busy probe, with its nanoseconds a call.
    calls: Vec<String>,
    /// Nanoseconds in all probes, for one round of the workload.
    total: f64,
    /// Their part of that round.
    share: f64,
}

fn sample(workshop: &Workshop, workload: &Workload) -> Result<Sample> {
    let tracer = Running::tracer(workshop, &[])?;
    let ids = tracer.program_ids()?;
    let round = workshop.time(&[], workload.name, workload.count)?;
    let busy = aya::programs::loaded_programs()
        .flatten()
        .filter(|program| ids.contains(&program.id()))
        .filter(|program| program.run_count() >= u64::from(workload.count / 2));
    let (mut calls, mut total) = (Vec::new(), 0.0);
    for program in busy {
        let name = program.name_as_str().unwrap_or("?");
        let time = program.run_time().as_nanos() as f64;
        calls.push(format!("{name} {:.0}", time / program.run_count() as f64));
        total += time / f64::from(workload.count);
    }
    calls.sort();
    let share = total / round;
    Ok(Sample {
        calls,
        total,
        share,
    })
}

/// Shows the run with the median share.
pub fn measure(workshop: &Workshop, rounds: usize) -> Result<()> {
    // The kernel keeps the statistics only while this descriptor is open.
    let _statistics = aya::sys::enable_stats(aya::sys::Stats::RunTime)?;
    let mut rows = Vec::new();
    for workload in &WORKLOADS[1..4] {
        let samples = (0..rounds).map(|_| sample(workshop, workload));
        let mut samples = samples.collect::<Result<Vec<_>>>()?;
        samples.sort_by(|one, other| one.share.total_cmp(&other.share));
        let middle = samples.get(rounds / 2).context("no rounds were run")?;
        rows.push(vec![
            workload.title.into(),
            middle.calls.join(", "),
            format!("{} ({:.1}%)", duration(middle.total), middle.share * 100.0),
        ]);
    }
    table(
        &["Workload", "Nanoseconds a call", "All probes, a round"].map(String::from),
        &rows,
    );
    Ok(())
}

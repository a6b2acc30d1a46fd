//! How much each tool slows the workloads down.

use anyhow::Result;

use super::{
    median, table,
    tools::Running,
    workload::{WORKLOADS, Workload, Workshop},
};

const STRACE: &[&str] = &[
    "strace",
    "-f",
    "--seccomp-bpf",
    "-o",
    "/dev/null",
    "-e",
    "trace=%process,setpgid,setsid,ioctl",
];

struct Tool {
    title: &'static str,
    start: fn(&Workshop) -> Result<Vec<Running>>,
    prefix: &'static [&'static str],
}

fn duration(nanoseconds: f64) -> String {
    match nanoseconds {
        ..1e4 => format!("{nanoseconds:.0} ns"),
        ..1e7 => format!("{:.0} µs", nanoseconds / 1e3),
        _ => format!("{:.2} s", nanoseconds / 1e9),
    }
}

/// Each round runs every tool in turn, so that the machine's moods touch them all alike.
fn compare(
    workshop: &Workshop,
    tools: &[Tool],
    workloads: &[Workload],
    rounds: usize,
) -> Result<()> {
    let untraced = Tool {
        title: "untraced",
        start: |_| Ok(Vec::new()),
        prefix: &[],
    };
    let tools: Vec<_> = [&untraced].into_iter().chain(tools).collect();
    let mut times = vec![vec![Vec::new(); tools.len()]; workloads.len()];
    for round in 0..rounds {
        eprintln!("round {} of {rounds}", round + 1);
        for (column, tool) in tools.iter().enumerate() {
            let _running = (tool.start)(workshop)?;
            for (row, workload) in workloads.iter().enumerate() {
                // strace stops the process at each signal, and would take minutes.
                let count = if tool.prefix.is_empty() || workload.name != "signal" {
                    workload.count
                } else {
                    workload.count / 20
                };
                times[row][column].push(workshop.time(tool.prefix, workload.name, count)?);
            }
        }
    }
    let row = |(workload, times): (&Workload, &Vec<Vec<f64>>)| {
        let ratios = times[1..].iter().map(|traced| {
            let ratios: Vec<_> = traced
                .iter()
                .zip(&times[0])
                .map(|(traced, untraced)| traced / untraced)
                .collect();
            let (least, most) = ratios
                .iter()
                .fold((f64::MAX, 0.0f64), |(least, most), ratio| {
                    (least.min(*ratio), most.max(*ratio))
                });
            format!("{:.2}x ({least:.2}–{most:.2})", median(ratios))
        });
        [
            workload.title.to_owned(),
            duration(median(times[0].clone())),
        ]
        .into_iter()
        .chain(ratios)
        .collect()
    };
    let head: Vec<_> = ["Workload"]
        .into_iter()
        .chain(tools.iter().map(|tool| tool.title))
        .map(String::from)
        .collect();
    table(
        &head,
        &workloads.iter().zip(&times).map(row).collect::<Vec<_>>(),
    );
    Ok(())
}

pub fn against_peers(workshop: &Workshop, rounds: usize) -> Result<()> {
    let tools = [
        Tool {
            title: "tracer",
            start: |workshop| Ok(vec![Running::tracer(workshop, &[])?]),
            prefix: &[],
        },
        Tool {
            title: "snoop tools",
            start: |_| Running::snoop_tools(),
            prefix: &[],
        },
        Tool {
            title: "bpftrace",
            start: |_| Ok(vec![Running::bpftrace()?]),
            prefix: &[],
        },
        Tool {
            title: "strace",
            start: |_| Ok(Vec::new()),
            prefix: STRACE,
        },
    ];
    compare(workshop, &tools, &WORKLOADS, rounds)
}

/// For a guest, since it traces the whole machine.
pub fn service(workshop: &Workshop, rounds: usize) -> Result<()> {
    let tools = [
        Tool {
            title: "service",
            start: |workshop| Ok(vec![Running::service(workshop, "functions")?]),
            prefix: &[],
        },
        Tool {
            title: "service, tracepoints",
            start: |workshop| Ok(vec![Running::service(workshop, "tracepoints")?]),
            prefix: &[],
        },
        Tool {
            title: "snoop tools",
            start: |_| Running::snoop_tools(),
            prefix: &[],
        },
    ];
    let emulated: Vec<_> = WORKLOADS[..7]
        .iter()
        .map(|workload| Workload {
            count: workload.count / 10,
            ..*workload
        })
        .collect();
    compare(workshop, &tools, &emulated, rounds)
}

/// The kernel keeps these statistics only while the descriptor here is open.
pub fn probe_times(workshop: &Workshop) -> Result<()> {
    let _statistics = aya::sys::enable_stats(aya::sys::Stats::RunTime)?;
    let mut rows = Vec::new();
    for workload in &WORKLOADS[1..4] {
        let tracer = Running::tracer(workshop, &[])?;
        let (ids, round) = (
            tracer.program_ids()?,
            workshop.time(&[], workload.name, workload.count)?,
        );
        let programs = aya::programs::loaded_programs()
            .flatten()
            .filter(|program| ids.contains(&program.id()));
        let busy: Vec<_> = programs
            .filter(|program| program.run_count() >= u64::from(workload.count / 2))
            .collect();
        let total = busy
            .iter()
            .map(|program| program.run_time().as_nanos() as f64)
            .sum::<f64>()
            / f64::from(workload.count);
        let each = busy.iter().map(|program| {
            format!(
                "{} {}",
                program.name_as_str().unwrap_or("?"),
                program.run_time().as_nanos() / u128::from(program.run_count())
            )
        });
        rows.push(vec![
            workload.title.into(),
            each.collect::<Vec<_>>().join(", "),
            format!("{} ({:.1}%)", duration(total), total / round * 100.0),
        ]);
    }
    table(
        &["Workload", "Nanoseconds a call", "All probes, a round"].map(String::from),
        &rows,
    );
    Ok(())
}

//! How much each tool slows the workloads down.

use std::{thread::sleep, time::Duration};

use anyhow::Result;

use super::{
    median, quartile, table,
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

/// The kernel takes a tool's hooks off after it has ended, and does not say when it is done.
const DETACHING: Duration = Duration::from_secs(1);

struct Tool {
    title: &'static str,
    start: fn(&Workshop) -> Result<Vec<Running>>,
    prefix: &'static [&'static str],
}

pub fn duration(nanoseconds: f64) -> String {
    match nanoseconds {
        ..1e4 => format!("{nanoseconds:.0} ns"),
        ..1e7 => format!("{:.0} µs", nanoseconds / 1e3),
        _ => format!("{:.2} s", nanoseconds / 1e9),
    }
}

/// Nanoseconds of one workload under one tool, and without it just before.
#[derive(Clone, Copy)]
struct Pair {
    untraced: f64,
    traced: f64,
}

fn time_all(workshop: &Workshop, prefix: &[&str], workloads: &[Workload]) -> Result<Vec<f64>> {
    let time = |workload: &Workload| {
        // strace stops the process at each signal, and would take minutes.
        let is_slow = !prefix.is_empty() && workload.name == "signal";
        let divisor = if is_slow { 20 } else { 1 };
        workshop.time(prefix, workload.name, workload.count / divisor)
    };
    workloads.iter().map(time).collect()
}

/// A machine's speed drifts within seconds, so each tool's turn has an untraced run of its own.
fn turn(workshop: &Workshop, tool: &Tool, workloads: &[Workload]) -> Result<Vec<Pair>> {
    sleep(DETACHING);
    let untraced = time_all(workshop, &[], workloads)?;
    let _running = (tool.start)(workshop)?;
    let traced = time_all(workshop, tool.prefix, workloads)?;
    let pairs = untraced.into_iter().zip(traced);
    Ok(pairs
        .map(|(untraced, traced)| Pair { untraced, traced })
        .collect())
}

/// The median ratio, and the range of the middle half.
fn cell(pairs: &[Pair]) -> String {
    let ratios: Vec<_> = pairs
        .iter()
        .map(|pair| pair.traced / pair.untraced)
        .collect();
    let [low, middle, high] = [1, 2, 3].map(|quarters| quartile(ratios.clone(), quarters));
    format!("{middle:.2}x ({low:.2}–{high:.2})")
}

fn row(workload: &Workload, by_tool: &[Vec<Pair>]) -> Vec<String> {
    let untraced = by_tool.iter().flatten().map(|pair| pair.untraced);
    let untraced = duration(median(untraced.collect()));
    let mut row = vec![workload.title.to_owned(), untraced];
    row.extend(by_tool.iter().map(|pairs| cell(pairs)));
    row
}

fn compare(
    workshop: &Workshop,
    tools: &[Tool],
    workloads: &[Workload],
    rounds: usize,
) -> Result<()> {
    let mut pairs = vec![vec![Vec::new(); tools.len()]; workloads.len()];
    for round in 0..rounds {
        eprintln!("round {} of {rounds}", round + 1);
        for (column, tool) in tools.iter().enumerate() {
            for (by_tool, pair) in pairs.iter_mut().zip(turn(workshop, tool, workloads)?) {
                by_tool[column].push(pair);
            }
        }
    }
    let mut head = vec!["Workload".to_owned(), "untraced".to_owned()];
    head.extend(tools.iter().map(|tool| tool.title.to_owned()));
    let rows: Vec<_> = workloads
        .iter()
        .zip(&pairs)
        .map(|(workload, by_tool)| row(workload, by_tool))
        .collect();
    table(&head, &rows);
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
            count: workload.count / 4,
            ..*workload
        })
        .collect();
    compare(workshop, &tools, &emulated, rounds)
}

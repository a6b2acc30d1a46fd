//! Measures what the tracer costs. Workloads run as a user of their own, to whom tracing is
//! limited.

mod day;
mod growth;
mod overhead;
mod polling;
mod probes;
mod tools;
mod why;
mod workload;

use anyhow::Result;
use xshell::{Shell, cmd};

use self::workload::Workshop;
use crate::{
    packages,
    vm::{
        arch::Arch,
        guest::{Guest, Pace},
        kernel::Series,
    },
};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Part {
    /// Slow-down of the workloads, beside the peers'
    Overhead,
    /// Each probe's own time, from the kernel's statistics
    Probes,
    /// Start-up, memory, latency, loss and replay
    Growth,
    /// The cost of `run` without probes
    Polling,
    /// The time of `why` for a live process
    Why,
    /// Many million events of a mixed load, and a question about one hour of them
    Day,
    /// The packaged service with both kinds of hook, in a QEMU guest
    Service,
}

#[derive(clap::Args)]
pub struct Args {
    /// Which tables to measure [default: all]
    parts: Vec<Part>,
    /// How often each figure is measured [default: 25 for overhead, probes and polling, else 7]
    #[arg(long)]
    rounds: Option<usize>,
    /// Already root, built, and in the mount namespace or the guest
    #[arg(long, hide = true)]
    prepared: bool,
}

impl Args {
    fn rounds(&self, part: Part) -> usize {
        self.rounds.unwrap_or(match part {
            Part::Overhead | Part::Probes | Part::Polling => 25,
            Part::Growth | Part::Why | Part::Day | Part::Service => 7,
        })
    }
}

fn quartile(mut values: Vec<f64>, quarters: usize) -> f64 {
    values.sort_by(f64::total_cmp);
    let index = values.len() * quarters / 4;
    values.get(index).copied().unwrap_or(f64::NAN)
}

fn median(values: Vec<f64>) -> f64 {
    quartile(values, 2)
}

fn table(head: &[String], rows: &[Vec<String>]) {
    println!(
        "\n| {} |\n|{}",
        head.join(" | "),
        " --- |".repeat(head.len())
    );
    rows.iter()
        .for_each(|row| println!("| {} |", row.join(" | ")));
}

fn measure(shell: &Shell, part: Part, rounds: usize) -> Result<()> {
    let workshop = Workshop::new(shell)?;
    match part {
        Part::Overhead => overhead::against_peers(&workshop, rounds),
        Part::Probes => probes::measure(&workshop, rounds),
        Part::Growth => growth::measure(&workshop, rounds),
        Part::Polling => polling::measure(&workshop, rounds),
        Part::Why => why::measure(&workshop, rounds),
        Part::Day => day::measure(&workshop),
        Part::Service => overhead::service(&workshop, rounds),
    }
}

pub fn run(shell: &Shell, args: &Args) -> Result<()> {
    let all = [
        Part::Overhead,
        Part::Probes,
        Part::Growth,
        Part::Polling,
        Part::Why,
        Part::Day,
        Part::Service,
    ];
    let parts = all
        .into_iter()
        .filter(|part| args.parts.is_empty() || args.parts.contains(part));
    if args.prepared {
        return parts
            .into_iter()
            .try_for_each(|part| measure(shell, part, args.rounds(part)));
    }
    packages::install(
        shell,
        &["bpftrace", "gcc", "libbpf-tools", "make", "strace"],
    )?;
    cmd!(
        shell,
        "cargo build --locked --release --package tracer --package samples"
    )
    .run()?;
    let xtask = std::env::current_exe()?.display().to_string();
    for part in parts {
        let name = clap::ValueEnum::to_possible_value(&part)
            .map(|value| value.get_name().to_owned())
            .unwrap_or_default();
        let rounds = args.rounds(part);
        let again = format!("{xtask} bench --prepared --rounds {rounds} {name}");
        if part == Part::Service {
            let guest = Guest {
                arch: Arch::X86_64,
                series: Series::Newest,
                script: format!("mount -t tracefs none /sys/kernel/tracing && {again}"),
                package: None,
                programs: &[
                    "/usr/sbin/sigsnoop",
                    "/usr/sbin/exitsnoop",
                    "/usr/sbin/execsnoop",
                ],
            };
            guest
                .boot(shell, "target/release", &xtask, Pace::Counted)?
                .wait()?;
        } else {
            // The peers need tracefs, and do not mount it themselves.
            let script = format!(
                "test -d /sys/kernel/tracing/events || mount -t tracefs none \
                 /sys/kernel/tracing; exec {again}"
            );
            packages::as_root(shell, "unshare")
                .args(["--mount", "sh", "-c", &script])
                .quiet()
                .run()?;
        }
    }
    Ok(())
}

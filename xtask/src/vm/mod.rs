//! Runs the tests on other kernels and processors, in QEMU guests that have no network and no disk.

pub mod arch;
pub mod build;
mod files;
pub mod guest;
pub mod kernel;

use std::{env, path::Path};

use anyhow::{Result, ensure};
use xshell::Shell;

use self::{
    arch::Arch,
    guest::{Guest, Pace, Running},
    kernel::Series,
};
use crate::dist;

/// These need programs that the guest lacks, or use no kernel feature.
const HOST_ONLY: &[&str] = &[
    "ordinary::",
    "corners::",
    "explain::",
    "files::",
    "cut::",
    "page::",
    "deaths::",
    "gate::",
    "hangs::",
    "leading::",
    "sudo::",
    "export::",
    "layers::",
    "replay::",
    "view::",
    "audit::",
    "compare::",
    "packages::",
    "differential::kept",
    "setup::the_committed",
    "samples::every",
    "samples::recordings",
    "samples::evidence",
    "samples::the_first_cure",
    "loss::a_blocked",
    "recordings::a_snapshot",
];

/// Parts of the names of the tests that a guest runs with each kind of hook. Each test starts the
/// tracer, which takes seconds under emulation, so no guest runs them all unless it is asked to.
struct Selection {
    /// The tracer chooses these itself, and `guest::the_whole_machine…` checks that it did.
    functions: &'static [&'static str],
    tracepoints: &'static [&'static str],
}

const DOCTOR: &str = "setup::doctor_passes";
const FAULTS: &str = "samples::faults";
const LOOK_ALIKES: &str = "samples::look_alikes";

/// What depends on the kernel, and with tracepoints what depends on the hooks.
const THOROUGH: Selection = Selection {
    functions: &[
        DOCTOR,
        FAULTS,
        LOOK_ALIKES,
        "guest::",
        "differential::",
        "containers::inside",
        "containers::a_32",
    ],
    tracepoints: &[
        DOCTOR,
        "guest::function_hooks",
        "containers::a_32",
        "setup::capabilities",
    ],
};
const SAMPLES: Selection = Selection {
    functions: &[
        DOCTOR,
        FAULTS,
        "guest::the_whole_machine",
        "guest::the_tarball",
    ],
    tracepoints: &[DOCTOR],
};

/// For a series that lies between two which run the samples.
const BRIEF: Selection = Selection {
    functions: &[DOCTOR, "guest::the_whole_machine"],
    tracepoints: &[DOCTOR],
};

#[derive(clap::Args)]
pub struct Args {
    /// Only this series: `newest`, or any that Debian or its backports have, such as 6.18
    #[arg(long, value_name = "SERIES")]
    kernel: Option<Series>,
    /// Only this processor [default: both, or x86_64 with --kernel]
    #[arg(long, value_enum)]
    arch: Option<Arch>,
    #[arg(long, value_enum, default_value = "counted")]
    pace: Pace,
    /// The length of the differential test
    #[arg(long, default_value_t = 80)]
    operations: u64,
    /// Only the tests with one of these in their name; `::` picks all that a guest can run
    filters: Vec<String>,
}

impl Args {
    /// The guests to run on that processor.
    fn guests(&self, arch: Arch) -> Vec<(Series, Selection)> {
        if self.arch.is_some_and(|only| only != arch) {
            return Vec::new();
        }
        match (arch, self.kernel.clone()) {
            (Arch::X86_64, Some(series)) => vec![(series, THOROUGH)],
            (Arch::X86_64, None) => vec![
                (Series::Newest, THOROUGH),
                (Series::Numbered("6.1".into()), SAMPLES),
                (Series::Numbered("6.12".into()), BRIEF),
            ],
            (Arch::Aarch64, Some(_)) if self.arch.is_none() => Vec::new(),
            (Arch::Aarch64, series) => vec![(series.unwrap_or(Series::Newest), SAMPLES)],
        }
    }

    /// Tries the second kind of hook even if the first has failed.
    fn script(&self, arch: Arch, tests: &str, selection: &Selection) -> String {
        let operations = self.operations;
        let mut skips: String = HOST_ONLY
            .iter()
            .map(|name| format!(" --skip {name}"))
            .collect();
        if arch == Arch::Aarch64 {
            // That board has one serial port, which is the console, and that guest has no systemd.
            skips.push_str(" --skip guest::a_serial --skip systemd:: --skip guest::deb::");
        }
        let run = |hooks: &str, default: &[&str]| {
            let filters = if self.filters.is_empty() {
                default.join(" ")
            } else {
                self.filters.join(" ")
            };
            format!(
                "echo hooks: {hooks}; TRACER_TEST_HOOKS={hooks} \
                 TRACER_TEST_OPERATIONS={operations} {tests} --include-ignored --test-threads \
                 3{skips} {filters} || status=1"
            )
        };
        let functions = run("auto", selection.functions);
        let tracepoints = run("tracepoints", selection.tracepoints);
        format!("status=0; {functions}; {tracepoints}; exit $status")
    }
}

/// The first guests run while the next are built.
fn boot_all(shell: &Shell, args: &Args, running: &mut Vec<Running>) -> Result<()> {
    for arch in [Arch::X86_64, Arch::Aarch64] {
        let guests = args.guests(arch);
        if guests.is_empty() {
            continue;
        }
        let built = build::build(shell, arch)?;
        let binary = Path::new(&built.directory).join("tracer");
        let package = dist::for_guest(shell, arch, &binary)?;
        for (series, selection) in guests {
            let guest = Guest {
                arch,
                series,
                script: args.script(arch, &built.tests, &selection),
                programs: &[],
                package: Some(package.clone()),
            };
            running.push(guest.boot(shell, &built.directory, &built.tests, args.pace)?);
        }
    }
    Ok(())
}

pub fn test(shell: &Shell, args: &Args) -> Result<()> {
    ensure!(
        env::consts::ARCH == "x86_64",
        "the guests are put together on x86-64 only"
    );
    let mut running = Vec::new();
    // Whatever fails, no guest is left behind.
    let mut outcomes = vec![boot_all(shell, args, &mut running)];
    outcomes.extend(running.into_iter().map(Running::wait));
    let failures: Vec<_> = outcomes
        .into_iter()
        .filter_map(Result::err)
        .map(|error| format!("{error:#}"))
        .collect();
    ensure!(failures.is_empty(), "{}", failures.join("; "));
    Ok(())
}

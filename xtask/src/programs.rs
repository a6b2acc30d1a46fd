//! The real programs that the tests drive. Those that the machine lacks are unpacked under
//! `target`, and laid over `/usr` and `/etc` for the tests alone.

use std::{
    env, fmt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use xshell::{Shell, cmd};

use crate::{
    apt::{self, Apt},
    packages,
};

const UNPACKED: &str = "target/programs";

struct Need {
    program: &'static str,
    package: &'static str,
    /// Parts of the names of the tests that cannot run without it.
    tests: &'static [&'static str],
}

const fn need(
    program: &'static str,
    package: &'static str,
    tests: &'static [&'static str],
) -> Need {
    Need {
        program,
        package,
        tests,
    }
}

const EDITORS: &str = "ordinary::editors_and_pagers";
const HEALTHY: &str = "healthy::";
const INITS: &str = "ordinary::small_inits";
const RECIPES: &str = "export::the_recipes";
const SSH: &str = "ordinary::ssh_to";
const SUDO: &str = "ordinary::sudo_su_and_script";
const TOOLS: &str = "ordinary::build_tools";

const NEEDS: &[Need] = &[
    need("/usr/sbin/nginx", "nginx", &[HEALTHY]),
    need("/usr/sbin/sshd", "openssh-server", &[SSH, HEALTHY]),
    need("/usr/sbin/rsyslogd", "rsyslog", &["fleet::the_shipper"]),
    need("as", "binutils", &["containers::a_32_bit", HEALTHY]),
    need(
        "dash",
        "dash",
        &[
            "ordinary::dash",
            "audit::bash_passes_and_dash",
            "shell_lines::",
            SUDO,
            HEALTHY,
        ],
    ),
    need("bwrap", "bubblewrap", &["unprivileged::in_a_sandbox"]),
    need("chromium", "chromium", &["page::"]),
    need("curl", "curl", &[HEALTHY]),
    need("dumb-init", "dumb-init", &[INITS, HEALTHY]),
    need("entr", "entr", &[INITS]),
    need("eu-stack", "elfutils", &["holders::each_native_tool"]),
    need("fish", "fish", &["ordinary::fish", HEALTHY]),
    need("gcc", "gcc", &[HEALTHY]),
    need("gdb", "gdb", &[HEALTHY, "holders::each_native_tool"]),
    need("git", "git", &[EDITORS, "holders::a_closed_lock"]),
    need("gunicorn", "gunicorn", &[HEALTHY]),
    need("jq", "jq", &[RECIPES, "files::every_form"]),
    need("less", "less", &[EDITORS, SUDO, HEALTHY]),
    need("make", "make", &[TOOLS, HEALTHY, "recipes::"]),
    need("man", "man-db", &[EDITORS]),
    need("mksh", "mksh", &["ordinary::mksh"]),
    need("nano", "nano", &[HEALTHY]),
    need("ninja", "ninja-build", &[HEALTHY]),
    need("node", "nodejs", &[HEALTHY]),
    need(
        "python3",
        "python3",
        &[
            HEALTHY,
            RECIPES,
            TOOLS,
            "account::",
            "recipes::",
            "timeouts::",
            "unprivileged::",
            "corners::",
            "hangs::",
            "holders::",
            "gate::junit",
            "signals::every",
            "signals::a_signal_to_each",
            "signals::sentries",
        ],
    ),
    need("promtool", "prometheus", &["fleet::promtool"]),
    need("redis-server", "redis-server", &[HEALTHY]),
    need("script", "bsdutils", &[SUDO, INITS, HEALTHY]),
    need("ssh", "openssh-client", &[SSH, HEALTHY]),
    need("strace", "strace", &[HEALTHY]),
    need("sudo", "sudo", &[SUDO, "sudo::", HEALTHY]),
    need("systemd-analyze", "systemd", &["packages::the_unit"]),
    need("tcsh", "tcsh", &["ordinary::tcsh"]),
    need("tini", "tini", &[INITS, HEALTHY]),
    need("tmux", "tmux", &["ordinary::tmux", HEALTHY]),
    need(
        "vim",
        "vim",
        &[EDITORS, "ordinary::a_terminal_inside", HEALTHY],
    ),
    need("zsh", "zsh", &["ordinary::zsh", "shell_lines::", HEALTHY]),
];

/// Links in `/usr/bin` that the packages' scripts would have made, each with its target.
const LINKS: &[(&str, &str)] = &[("vim", "vim.basic")];

/// Tests that cannot run, and why.
pub struct Gap {
    pub tests: &'static [&'static str],
    reason: String,
}

impl fmt::Display for Gap {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}: {}", self.tests.join(", "), self.reason)
    }
}

#[derive(Default)]
pub struct Programs {
    /// Root puts these words before a command, to run it with the unpacked programs.
    pub wrapper: Vec<String>,
    pub gaps: Vec<Gap>,
}

impl Programs {
    pub fn provide(shell: &Shell) -> Self {
        let mut programs = Self::default();
        let missing: Vec<_> = NEEDS
            .iter()
            .filter(|need| !is_installed(need.program))
            .collect();
        match overlay(shell, &missing) {
            Ok(wrapper) => programs.wrapper = wrapper,
            Err(error) => {
                for need in missing {
                    let reason = format!("{} is not installed, and {error:#}", need.program);
                    programs.gaps.push(Gap {
                        tests: need.tests,
                        reason,
                    });
                }
            }
        }
        if let Err(error) = fetch_duckdb(shell) {
            programs.gaps.push(Gap {
                tests: &[RECIPES, "fleet::the_shipper"],
                reason: format!("cannot fetch DuckDB: {error:#}"),
            });
        }
        programs
    }
}

pub fn is_installed(program: &str) -> bool {
    let path = env::var_os("PATH").unwrap_or_default();
    env::split_paths(&path).any(|directory| directory.join(program).is_file())
}

/// Unpacks the missing programs, and returns the wrapper that puts them in place.
fn overlay(shell: &Shell, missing: &[&Need]) -> Result<Vec<String>> {
    if missing.is_empty() {
        return Ok(Vec::new());
    }
    let packages: Vec<_> = missing.iter().map(|need| need.package).collect();
    let root = apt::cached(shell, UNPACKED, &packages.join(" "), |root| {
        unpack(shell, &packages, root)
    })?;
    let script = shell.current_dir().join("xtask/with-programs.sh");
    let arguments = [
        "--mount".to_owned(),
        script.display().to_string(),
        root.display().to_string(),
    ];
    let trial = packages::as_root(shell, "unshare")
        .args(&arguments)
        .arg("true");
    trial
        .quiet()
        .run()
        .context("an unpacked copy cannot be mounted")?;
    Ok(["unshare".to_owned()]
        .into_iter()
        .chain(arguments)
        .collect())
}

fn unpack(shell: &Shell, packages: &[&str], root: &Path) -> Result<()> {
    let apt = Apt::machine(shell)?;
    let mut all = apt.with_dependencies(packages)?;
    // A package may count as installed although its program is gone.
    all.extend(packages.iter().map(|package| package.to_string()));
    all.sort();
    all.dedup();
    apt.extract(&all, root)?;
    let programs = root.join("usr/bin");
    for (link, target) in LINKS {
        if programs.join(target).exists() {
            std::os::unix::fs::symlink(target, programs.join(link))?;
        }
    }
    shell.create_dir(root.join("etc"))?;
    shell.create_dir(root.join("layer"))?;
    Ok(())
}

fn fetch_duckdb(shell: &Shell) -> Result<()> {
    if shell.path_exists("target/python/duckdb") {
        return Ok(());
    }
    let python = if is_installed("python3") {
        PathBuf::from("python3")
    } else {
        shell.current_dir().join(UNPACKED).join("usr/bin/python3")
    };
    let mut pip = cmd!(
        shell,
        "{python} -m pip install --quiet --no-cache-dir --target target/python duckdb"
    );
    if cmd!(shell, "{python} -m pip --version")
        .quiet()
        .ignore_stderr()
        .read()
        .is_err()
    {
        let package = "python3-pip";
        let root = apt::cached(shell, "target/pip", package, |root| {
            unpack(shell, &[package], root)
        })?;
        pip = pip.env("PYTHONPATH", root.join("usr/lib/python3/dist-packages"));
    }
    Ok(pip.run()?)
}

//! Fetches Debian packages and unpacks them under `target`. This needs neither root nor apt's
//! locks, and changes nothing on the machine: apt is given package lists of its own.

use std::{
    cell::Cell,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use xshell::{Cmd, Shell, cmd};

const KEYRING: &str = "/usr/share/keyrings/debian-archive-keyring.gpg";
/// The file in an unpacked directory that says what was asked for.
const STAMP: &str = "unpacked";

/// The machine's settings for mirrors and proxies apply, but not its hooks, which refresh its own
/// caches.
const SETTINGS: &str = r#"
#clear APT::Update::Post-Invoke;
#clear APT::Update::Post-Invoke-Success;
#clear APT::Update::Pre-Invoke;
APT::Sandbox::User "root";
Acquire::Languages "none";
Acquire::GzipIndexes "false";
Acquire::IndexTargets::deb::DEP-11::DefaultEnabled "false";
Acquire::IndexTargets::deb::Contents-deb::DefaultEnabled "false";
Dir::Cache::pkgcache "pkgcache.bin";
"#;

pub struct Apt<'a> {
    shell: &'a Shell,
    directory: PathBuf,
    is_fresh: Cell<bool>,
}

impl<'a> Apt<'a> {
    /// The machine's sources, and its record of what is installed.
    pub fn machine(shell: &'a Shell) -> Result<Self> {
        Self::new(shell, "machine", "")
    }

    /// The machine's sources, as a machine of that architecture with nothing installed would see
    /// them.
    pub fn bare(shell: &'a Shell, architecture: &str) -> Result<Self> {
        Self::new(
            shell,
            &format!("machine-{architecture}"),
            &bare_settings(architecture),
        )
    }

    /// Another suite of Debian, from the mirror that the machine uses.
    pub fn suite(shell: &'a Shell, suite: &str, architecture: &str) -> Result<Self> {
        let name = format!("{suite}-{architecture}");
        let sources = shell
            .current_dir()
            .join("target/apt")
            .join(&name)
            .join("sources.list");
        let mirror = Self::machine(shell)?.mirror()?;
        shell.write_file(
            &sources,
            format!("deb [signed-by={KEYRING}] {mirror} {suite} main\n"),
        )?;
        let own_sources =
            format!("Dir::Etc::sourcelist {sources:?};\nDir::Etc::sourceparts \"/dev/null\";\n");
        Self::new(shell, &name, &(own_sources + &bare_settings(architecture)))
    }

    fn new(shell: &'a Shell, name: &str, settings: &str) -> Result<Self> {
        ensure!(
            cmd!(shell, "apt-get --version").quiet().read().is_ok(),
            "this machine has no apt"
        );
        let directory = shell.create_dir(Path::new("target/apt").join(name))?;
        let lists = shell.create_dir(directory.join("lists"))?;
        shell.create_dir(lists.join("partial"))?;
        let places = format!("Dir::State::lists {lists:?};\nDir::Cache {directory:?};\n");
        shell.write_file(
            directory.join("apt.conf"),
            format!("{SETTINGS}{places}{settings}"),
        )?;
        Ok(Self {
            shell,
            directory,
            is_fresh: Cell::new(false),
        })
    }

    /// Renews the package lists, once, and says where they are.
    pub fn lists(&self) -> Result<PathBuf> {
        if !self.is_fresh.replace(true) {
            self.configured("apt-get").args(["update", "-qq"]).run()?;
        }
        Ok(self.directory.join("lists"))
    }

    fn configured(&self, tool: &str) -> Cmd<'a> {
        self.shell
            .cmd(tool)
            .arg("--config-file")
            .arg(self.directory.join("apt.conf"))
            .env("LC_ALL", "C")
            .quiet()
    }

    fn command(&self, tool: &str) -> Result<Cmd<'a>> {
        self.lists()?;
        Ok(self.configured(tool))
    }

    fn mirror(&self) -> Result<String> {
        let query = ["indextargets", "--format", "$(REPO_URI)", "Label: Debian"];
        let mirrors = self.command("apt-get")?.args(query).read()?;
        let mirror = mirrors
            .lines()
            .next()
            .context("none of this machine's apt sources is a mirror of Debian")?;
        Ok(mirror.to_owned())
    }

    pub fn names(&self, prefix: &str) -> Result<Vec<String>> {
        let names = self
            .command("apt-cache")?
            .args(["pkgnames", prefix])
            .read()?;
        Ok(names.lines().map(str::to_owned).collect())
    }

    /// Everything that an installation of `packages` would fetch.
    pub fn with_dependencies(&self, packages: &[&str]) -> Result<Vec<String>> {
        let simulate = ["install", "--simulate", "--no-install-recommends"];
        let plan = self
            .command("apt-get")?
            .args(simulate)
            .args(packages)
            .read()?;
        let steps = plan.lines().filter_map(|line| line.strip_prefix("Inst "));
        Ok(steps
            .filter_map(|step| step.split(' ').next())
            .map(str::to_owned)
            .collect())
    }

    /// Unpacks exactly these packages, and runs none of their scripts.
    pub fn extract(&self, packages: &[String], root: &Path) -> Result<()> {
        let shell = self.shell;
        // As on an installed system, whichever of the two places a package names.
        for name in ["bin", "sbin", "lib"] {
            shell.create_dir(root.join("usr").join(name))?;
            std::os::unix::fs::symlink(Path::new("usr").join(name), root.join(name))?;
        }
        if packages.is_empty() {
            return Ok(());
        }
        eprintln!("unpacking in {}: {}", root.display(), packages.join(" "));
        let downloads = tempfile::tempdir_in(&self.directory)?;
        let _inside = shell.push_dir(downloads.path());
        self.command("apt-get")?
            .args(["download", "-qq"])
            .args(packages)
            .run()?;
        let archive = downloads.path().join("files.tar");
        for package in shell.read_dir(".")? {
            shell.write_file(
                &archive,
                cmd!(shell, "dpkg-deb --fsys-tarfile {package}")
                    .quiet()
                    .output()?
                    .stdout,
            )?;
            cmd!(
                shell,
                "tar --extract --keep-directory-symlink --file {archive} --directory {root}"
            )
            .quiet()
            .run()?;
        }
        Ok(())
    }

    pub fn extract_with_dependencies(&self, packages: &[&str], root: &Path) -> Result<()> {
        self.extract(&self.with_dependencies(packages)?, root)
    }
}

fn bare_settings(architecture: &str) -> String {
    format!(
        "#clear APT::Architectures;\nAPT::Architecture \"{architecture}\";\nAPT::Architectures {{ \"{architecture}\"; }};\n\
         Dir::State::status \"/dev/null\";\n"
    )
}

/// Has `fill` make `directory`, unless it was completed before for the same `contents`.
pub fn cached(
    shell: &Shell,
    directory: &str,
    contents: &str,
    fill: impl FnOnce(&Path) -> Result<()>,
) -> Result<PathBuf> {
    let root = shell.current_dir().join(directory);
    if shell
        .read_file(root.join(STAMP))
        .is_ok_and(|stamp| stamp == contents)
    {
        return Ok(root);
    }
    shell.remove_path(&root)?;
    fill(&root)?;
    shell.write_file(root.join(STAMP), contents)?;
    Ok(root)
}

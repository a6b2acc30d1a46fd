//! Finds and unpacks Debian's kernels.

use std::{
    fmt,
    path::{Path, PathBuf},
    str::FromStr,
};

use anyhow::{Context, Error, Result, bail};
use xshell::Shell;

use super::arch::Arch;
use crate::apt::{self, Apt};

const BACKPORTS: &str = "trixie-backports";

#[derive(Clone, PartialEq)]
pub enum Series {
    Newest,
    Numbered(String),
}

impl FromStr for Series {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text == "newest" {
            return Ok(Self::Newest);
        }
        match text.split_once('.') {
            Some((major, minor))
                if major.parse::<u32>().is_ok() && minor.parse::<u32>().is_ok() =>
            {
                Ok(Self::Numbered(text.to_owned()))
            }
            _ => bail!("a series is `newest`, or two numbers such as 6.12"),
        }
    }
}

impl fmt::Display for Series {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Newest => formatter.write_str("newest"),
            Self::Numbered(number) => formatter.write_str(number),
        }
    }
}

/// A package with a kernel. The greatest is the one to take.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Package {
    version: Vec<u32>,
    /// From 6.19 on the image is in `linux-binary-*`, and `linux-image-*` only depends on that.
    is_binary: bool,
    name: String,
}

impl Package {
    fn parse(name: &str, arch: Arch) -> Option<Self> {
        let binary = name.strip_prefix("linux-binary-");
        let release = binary.or(name.strip_prefix("linux-image-"))?;
        let release = release.strip_suffix(&format!("-cloud-{}", arch.debian_name()))?;
        let numbers = release.split('+').next()?.split(['.', '-']);
        let version: Vec<u32> = numbers
            .map(|number| number.parse().ok())
            .collect::<Option<_>>()?;
        let is_metapackage = version.len() == 2 && !release.contains('+');
        if version.len() < 2 || is_metapackage {
            return None;
        }
        Some(Self {
            version,
            is_binary: binary.is_some(),
            name: name.to_owned(),
        })
    }

    fn with_modules(&self) -> Vec<String> {
        let mut names = vec![self.name.clone()];
        if self.is_binary {
            names.push(self.name.replace("linux-binary-", "linux-modules-"));
        }
        names
    }

    fn series(&self) -> Series {
        Series::Numbered(format!("{}.{}", self.version[0], self.version[1]))
    }
}

/// Oldest first.
fn packages(apt: &Apt, arch: Arch) -> Result<Vec<Package>> {
    let mut packages: Vec<_> = apt
        .names("linux-")?
        .iter()
        .filter_map(|name| Package::parse(name, arch))
        .collect();
    packages.sort();
    Ok(packages)
}

/// Takes the series' latest release, from the machine's own sources if they have it, and else from
/// the backports.
fn fetch(shell: &Shell, series: &Series, arch: Arch, root: &Path) -> Result<()> {
    let mut sources = Vec::new();
    if *series != Series::Newest {
        sources.push(Apt::bare(shell, arch.debian_name())?);
    }
    sources.push(Apt::suite(shell, BACKPORTS, arch.debian_name())?);
    let mut others = Vec::new();
    for apt in sources {
        let packages = packages(&apt, arch)?;
        let wanted = packages
            .iter()
            .rfind(|package| *series == Series::Newest || package.series() == *series);
        if let Some(package) = wanted {
            return apt.extract(&package.with_modules(), root);
        }
        others.extend(packages.iter().map(|package| package.series().to_string()));
    }
    others.dedup();
    bail!(
        "Debian has no Linux {series} for {}; it has {}",
        arch.name(),
        others.join(", ")
    )
}

pub struct Kernel {
    pub image: PathBuf,
    /// `unix_diag`, which names a socket's other end. It may be compressed with xz.
    pub socket_module: PathBuf,
}

fn first_named(files: Vec<PathBuf>, start: &str) -> Option<PathBuf> {
    let has_name = |file: &PathBuf| {
        file.file_name()
            .is_some_and(|name| name.as_encoded_bytes().starts_with(start.as_bytes()))
    };
    files
        .into_iter()
        .filter(|file| file.is_file())
        .find(has_name)
}

pub fn unpack(shell: &Shell, series: &Series, arch: Arch) -> Result<Kernel> {
    let name = format!("linux-{series}-{}", arch.name());
    let contents = format!("{name} with modules");
    let root = apt::cached(shell, &format!("target/vm/{name}"), &contents, |root| {
        fetch(shell, series, arch, root)
    })?;
    let release = shell.read_dir(root.join("usr/lib/modules"))?.pop();
    let release = release.context("the package has no modules")?;
    let mut files = shell.read_dir(root.join("boot")).unwrap_or_default();
    files.extend(shell.read_dir(&release)?);
    let modules = shell.read_dir(release.join("kernel/net/unix"))?;
    Ok(Kernel {
        image: first_named(files, "vmlinuz").context("the package has no kernel image")?,
        socket_module: first_named(modules, "unix_diag").context("the package lacks unix_diag")?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(name: &str) -> Option<Package> {
        Package::parse(name, Arch::X86_64)
    }

    #[test]
    fn later_releases_and_packages_with_the_image_come_last() {
        let names = [
            "linux-image-6.1.0-9-cloud-amd64",
            "linux-image-6.1.0-40-cloud-amd64",
            "linux-image-6.12.43+deb12-cloud-amd64",
            "linux-image-7.3+deb13-cloud-amd64",
            "linux-image-7.3.4+deb13-cloud-amd64",
            "linux-binary-7.3.4+deb13-cloud-amd64",
        ];
        assert!(names.map(|name| parse(name).unwrap()).is_sorted());
    }

    #[test]
    fn other_packages_are_no_kernels() {
        for name in [
            "linux-image-cloud-amd64",
            "linux-image-6.12-cloud-amd64",
            "linux-image-6.1.0-40-cloud-amd64-dbg",
            "linux-image-6.1.0-40-cloud-arm64",
            "linux-headers-6.1.0-40-cloud-amd64",
        ] {
            assert!(parse(name).is_none(), "{name}");
        }
    }
}

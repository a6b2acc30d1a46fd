//! Whether the probes load, and each hook attaches.

use anyhow::Result;

use super::Check;
use crate::capture::{
    Options,
    hooks::{self, Hook, Hooks},
    probes::Probes,
    requirements, tracefs,
};

/// One hook's name, and whether it attached.
type Attempt = (String, Result<()>);

fn all_needed(attempts: &[Attempt]) -> impl Iterator<Item = Check> {
    attempts
        .iter()
        .map(|(name, result)| Check::needed(name, result))
}

fn check_hooks(
    wanted: Hooks,
    mut attach: impl FnMut(Vec<Hook>) -> Vec<Attempt> + Send,
) -> Vec<Check> {
    let mut checks: Vec<_> = all_needed(&attach(hooks::common())).collect();
    if wanted != Hooks::Tracepoints {
        let attempts = attach(hooks::functions());
        match attempts.iter().find(|(_, result)| result.is_err()) {
            Some((_, failure)) if wanted.takes_either_kind() => {
                checks.push(Check::optional(
                    "function hooks, which are cheaper than tracepoints",
                    failure,
                ));
            }
            _ => {
                checks.extend(all_needed(&attempts));
                checks.push(Check::optional(
                    "tracefs, which only tracepoints need",
                    &tracefs::with(|| ()),
                ));
                return checks;
            }
        }
    }
    let attempts = tracefs::with(|| attach(hooks::tracepoints()));
    checks.push(Check::needed("tracefs", &attempts));
    checks.extend(all_needed(&attempts.unwrap_or_default()));
    checks
}

pub fn check(options: &Options) -> Vec<Check> {
    let mut checks: Vec<_> = requirements::ALL
        .iter()
        .map(|(name, check)| Check::needed(name, &check()))
        .collect();
    if checks.iter().any(Check::has_failed) {
        return checks;
    }
    let loaded = Probes::load(options);
    checks.push(Check::needed("kernel structures and tables", &loaded));
    let Ok((mut probes, btf)) = loaded else {
        return checks;
    };
    checks.extend(check_hooks(options.tuning.hooks, |hooks| {
        hooks
            .iter()
            .map(|hook| (hook.name().to_owned(), probes.attach_one(hook, &btf)))
            .collect()
    }));
    probes.detach();
    checks
}

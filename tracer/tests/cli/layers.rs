//! Data flows one way through the source.

use std::{fs, path::Path};

use crate::support::root;

/// The text of every file in a directory and below.
fn sources(directory: &Path) -> String {
    let read = |path: &Path| {
        if path.is_dir() {
            sources(path)
        } else {
            fs::read_to_string(path).unwrap()
        }
    };
    directory
        .read_dir()
        .unwrap()
        .map(|entry| read(&entry.unwrap().path()))
        .collect()
}

/// The names that follow `crate::`, alone or in its braces.
fn imports(source: &str) -> Vec<String> {
    let mut names = Vec::new();
    for path in source.split("crate::").skip(1) {
        let mut depth = 0;
        let mut top = String::new();
        for character in path.chars() {
            depth += i32::from(character == '{') - i32::from(character == '}');
            if depth == 0 && !character.is_alphabetic() {
                break;
            }
            if depth <= 1 && !character.is_whitespace() && character != '{' {
                top.push(character);
            }
        }
        names.extend(
            top.split(',')
                .map(|item| item.split(':').next().unwrap().to_owned()),
        );
    }
    names.retain(|name| !name.is_empty());
    names
}

/// `given` are the modules that come from another crate.
fn check_layers(directory: &str, given: &[String]) -> Vec<String> {
    let source = root().join(directory);
    let lib = fs::read_to_string(source.join("lib.rs")).unwrap();
    let mut above = given.to_vec();
    for paragraph in lib.split("\n\n") {
        let layer: Vec<_> = paragraph
            .lines()
            .map(|line| line.trim_start_matches("pub "))
            .filter_map(|line| line.strip_prefix("mod ")?.strip_suffix(';'))
            .map(str::to_owned)
            .collect();
        for module in layer.iter().filter(|module| *module != "scene") {
            for import in imports(&sources(&source.join(module))) {
                // Tests at every layer build their events with `scene`.
                assert!(
                    import == *module || import == "scene" || above.contains(&import),
                    "{module} imports {import}"
                );
            }
        }
        above.extend(layer);
    }
    above
}

#[test]
fn each_module_imports_only_from_the_layers_above() {
    let core = check_layers("tracer/core/src", &[]);
    assert!(core.len() > 5);
    assert!(check_layers("tracer/src", &core).len() > core.len() + 10);
}

#[test]
fn the_core_depends_on_nothing_that_touches_the_system() {
    let tree = crate::support::command("cargo")
        .args([
            "tree",
            "--offline",
            "--package",
            "tracer-core",
            "--edges",
            "normal",
            "--prefix",
            "none",
        ])
        .current_dir(root())
        .output()
        .unwrap();
    let tree = String::from_utf8(tree.stdout).unwrap();
    let crates: Vec<_> = tree
        .lines()
        .filter_map(|line| line.split(' ').next())
        .collect();
    assert!(crates.contains(&"serde"), "{tree}");
    for name in ["aya", "tokio", "nix", "procfs", "ratatui", "clap"] {
        assert!(!crates.contains(&name), "{name}");
    }
}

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

#[test]
fn each_module_imports_only_from_the_layers_above() {
    let source = root().join("tracer/src");
    let lib = fs::read_to_string(source.join("lib.rs")).unwrap();
    let mut above = Vec::new();
    for paragraph in lib.split("\n\n") {
        let layer: Vec<_> = paragraph
            .lines()
            .filter_map(|line| line.strip_prefix("mod ")?.strip_suffix(';'))
            .collect();
        for module in &layer {
            for import in imports(&sources(&source.join(module))) {
                assert!(
                    import == *module || above.contains(&import.as_str()),
                    "{module} imports {import}"
                );
            }
        }
        above.extend(layer);
    }
    assert!(above.len() > 10);
}

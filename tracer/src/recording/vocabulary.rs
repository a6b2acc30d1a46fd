//! Tells a damaged field name from one that another program has added.

use std::sync::LazyLock;

use serde_json::Value;

use crate::event::{Event, Header};

static OF_EVENTS: LazyLock<Vec<String>> =
    LazyLock::new(|| fields(schemars::schema_for!(Event).as_value()));
static OF_HEADERS: LazyLock<Vec<String>> =
    LazyLock::new(|| fields(schemars::schema_for!(Header).as_value()));

/// The names of the properties in a JSON Schema, at any depth.
fn fields(schema: &Value) -> Vec<String> {
    match schema {
        Value::Array(items) => items.iter().flat_map(fields).collect(),
        Value::Object(keywords) => {
            let own = keywords.get("properties").and_then(Value::as_object);
            let own = own.into_iter().flat_map(|own| own.keys().cloned());
            own.chain(keywords.values().flat_map(fields)).collect()
        }
        _ => Vec::new(),
    }
}

/// Whether the last name in the path of an unknown field is at most one edit from a known name.
pub fn looks_damaged(path: &str, in_header: bool) -> bool {
    let known = if in_header { &OF_HEADERS } else { &OF_EVENTS };
    // The damage may itself be a dot, so each tail of the path is tried.
    let tails = path.match_indices('.').map(|(dot, _)| &path[dot + 1..]);
    tails.chain([path]).any(|name| {
        known.iter().any(|known| {
            known.len().abs_diff(name.len()) <= 3 && strsim::osa_distance(known, name) <= 1
        })
    })
}

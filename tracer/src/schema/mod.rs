//! The JSON Schema of everything that the tracer prints or records, from the types themselves.

use schemars::{JsonSchema, generate::SchemaSettings};
use serde_json::Value;

use crate::{
    analysis::{Summary, compare::Difference, downtime::Gap, story::Story},
    audit::Checked,
    event::{Event, Header},
    findings::{Finding, Repeat},
    output::{document::Document, story::Answer, tree::Tree},
    words::account::Note,
};

/// A line that is not an event.
#[derive(JsonSchema)]
#[serde(tag = "type", rename_all = "lowercase")]
#[expect(
    dead_code,
    reason = "it gives the schema; lines are written one by one"
)]
enum Line {
    Header(Header),
    Finding(Finding),
    Repeat(Repeat),
    Summary(Summary),
    Gap(Gap),
    Death(crate::output::deaths::Death),
    Story(Answer<'static>),
    Candidate(Story),
    Check(Checked),
    Note(Note),
    Difference(Difference),
    /// Lines of live output that were not read in time.
    Dropped {
        lines: u64,
    },
}

/// One line of a recording or of `--json`, or the output of `tree --json` or `export --format
/// json`.
#[derive(JsonSchema)]
#[serde(untagged)]
#[schemars(title = "tracer output")]
#[expect(dead_code, reason = "it gives the schema")]
enum Output {
    Event(Event),
    Line(Box<Line>),
    Tree(Tree),
    Document(Document),
}

pub fn generate() -> Value {
    SchemaSettings::draft2020_12()
        .for_serialize()
        .into_generator()
        .into_root_schema_for::<Output>()
        .into()
}

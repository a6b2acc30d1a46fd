//! The rules that turn changes in the model into findings.

mod context;
mod engine;
mod finding;
mod ledger;
mod likeness;
mod look;
pub mod lookup;
mod observed;
mod rules;
mod schedule;

use self::{
    context::{Context, Diagnosis, Verdict},
    finding::Draft,
    schedule::Topic,
};
pub use self::{
    engine::Engine,
    finding::{Addressee, Finding, Repeat, Report, Severity},
    rules::{INSPECTING_RULES, RULES, theme},
};
use crate::{
    event::{Body, Header},
    model::Change,
};

/// Whether a trace from this source can have findings of this kind.
pub fn can_find(header: &Header, kind: &str) -> bool {
    header.has_probes() || observed::RULES.iter().any(|rule| rule.kind == kind)
}

/// One kind of finding: how it is detected, and what `tracer explain` says of it.
pub struct Rule {
    pub kind: &'static str,
    /// Every `cause` that its findings can have.
    pub causes: &'static [&'static str],
    pub summary: &'static str,
    /// What people see when it happens.
    pub symptoms: &'static [&'static str],
    pub rule: &'static str,
    /// A line to type at an interactive bash. A live test types each.
    pub example: &'static str,
    pub cures: &'static [&'static str],
    /// Sees every event, after the model has.
    on_event: Option<OnEvent>,
    /// Sees what each event changed in the model.
    on_change: Option<OnChange>,
}

type OnEvent = fn(&mut Context<'_>, &Body);
type OnChange = fn(&mut Context<'_>, &Change);

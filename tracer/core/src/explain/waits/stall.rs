//! Tells whether two looks show the same stall.

use super::{Graph, WaitState};
use crate::{
    event::{Who, inspection::Inspection},
    model::Model,
};

/// Two of these are equal if the chain is the same, and none of its processes has moved any data.
#[derive(PartialEq)]
pub struct Stall {
    state: WaitState,
    chain: Vec<(Who, u64)>,
}

impl Stall {
    /// That of the first process which was asked about. `None` if it may go on by itself.
    pub fn of(model: &Model, inspection: &Inspection) -> Option<Self> {
        let graph = Graph::new(model, inspection);
        let chain = graph.chain(*inspection.about.first()?)?;
        let steps = chain
            .path
            .iter()
            .map(|step| (step.node.who(), step.node.inspected.moved));
        let state = chain.verdict.state;
        (state.is_stall() && !chain.may_pass).then(|| Self {
            state,
            chain: steps.collect(),
        })
    }
}

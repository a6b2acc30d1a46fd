//! Every way in which a trace falls short of what happened.

use crate::trace::omission::Omission;

#[derive(Default)]
pub struct Completeness {
    omissions: Vec<Omission>,
}

impl Completeness {
    /// The driver calls this for each omission that it meets, before the sink's `end`.
    pub fn omit(&mut self, omission: Omission) {
        self.omissions.push(omission);
    }
}

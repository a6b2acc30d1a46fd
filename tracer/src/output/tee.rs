//! One analysis with two sinks.

use std::io;

use super::Sink;
use crate::{
    analysis::{Analysis, downtime::Gap},
    event::{Event, Header},
    findings::Report,
};

/// Each call goes to the first, and then to the second if there is one.
pub struct Tee<A, B>(pub A, pub Option<B>);

macro_rules! to_both {
    ($($method:ident($($name:ident: $type:ty),*);)*) => {$(
        fn $method(&mut self, $($name: $type),*) -> io::Result<()> {
            self.0.$method($($name),*)?;
            self.1.iter_mut().try_for_each(|second| second.$method($($name),*))
        }
    )*};
}

impl<A: Sink, B: Sink> Sink for Tee<A, B> {
    to_both! {
        begin(header: &Header);
        gap(gap: Gap);
        before_event(analysis: &Analysis, event: &Event);
        event(analysis: &Analysis, event: &Event);
        hidden_event(analysis: &Analysis, event: &Event);
        report(analysis: &Analysis, report: &Report);
        end_of_run(analysis: &Analysis);
        end(analysis: &Analysis);
        flush();
    }
}

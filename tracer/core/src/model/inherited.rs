//! Ignored and blocked signals pass through fork and exec. This follows each to who first set it.

use std::{iter, sync::Arc};

use super::{Act, Suppression};
use crate::event::{Signal, SignalSet, Who};

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Masks {
    pub ignored: SignalSet,
    pub blocked: SignalSet,
}

impl Masks {
    pub(super) fn new(ignored: SignalSet, blocked: SignalSet) -> Self {
        Self {
            ignored: ignored.among(SignalSet::FOLLOWED),
            blocked: blocked.among(SignalSet::FOLLOWED),
        }
    }

    fn of(self, suppression: Suppression) -> SignalSet {
        match suppression {
            Suppression::Ignored => self.ignored,
            Suppression::Blocked => self.blocked,
        }
    }

    fn among(self, others: Self) -> Self {
        Self {
            ignored: self.ignored.among(others.ignored),
            blocked: self.blocked.among(others.blocked),
        }
    }
}

#[derive(Clone, Copy)]
pub enum Setter {
    /// By the name that it had then, and the fork or exec that first showed it.
    Seen(Act),
    /// This process had it when the trace began. It may have inherited it in turn.
    BeforeTrace(Who),
    Unknown,
}

impl Setter {
    pub fn act(self) -> Option<Act> {
        match self {
            Self::Seen(act) => Some(act),
            _ => None,
        }
    }
}

/// What one setter added to the masks before it.
struct Layer {
    masks: Masks,
    setter: Setter,
    before: Option<Arc<Layer>>,
}

/// A process's masks at its latest fork or exec.
#[derive(Clone, Default)]
pub struct InheritedMasks {
    /// `None` if the trace has not shown them.
    masks: Option<Masks>,
    /// Those that its program has had since it started.
    of_program: Masks,
    layers: Option<Arc<Layer>>,
}

impl InheritedMasks {
    pub(super) fn found(masks: Masks, who: Who) -> Self {
        let nothing = Self {
            masks: Some(Masks::default()),
            ..Self::default()
        };
        nothing.advance(masks, Setter::BeforeTrace(who))
    }

    pub(super) fn at_fork(&self, masks: Masks, parent: Act) -> Self {
        Self {
            of_program: self.of_program.among(masks),
            ..self.advance(masks, Setter::Seen(parent))
        }
    }

    pub(super) fn at_exec(&self, masks: Masks, setter: Act) -> Self {
        Self {
            of_program: masks,
            ..self.advance(masks, Setter::Seen(setter))
        }
    }

    fn advance(&self, masks: Masks, setter: Setter) -> Self {
        let setter = if self.masks.is_some() {
            setter
        } else {
            Setter::Unknown
        };
        let before = self.masks();
        let added = Masks {
            ignored: SignalSet(masks.ignored.0 & !before.ignored.0),
            blocked: SignalSet(masks.blocked.0 & !before.blocked.0),
        };
        // Dropping the layers that no longer matter keeps their number below that of the signals.
        let mut layers = keep(self.layers.as_ref(), masks.among(before));
        if added != Masks::default() {
            layers = Some(Arc::new(Layer {
                masks: added,
                setter,
                before: layers,
            }));
        }
        Self {
            masks: Some(masks),
            of_program: Masks::default(),
            layers,
        }
    }

    pub fn masks(&self) -> Masks {
        self.masks.unwrap_or_default()
    }

    /// Who set it, if the program inherited it.
    pub fn inherited(&self, signal: Signal, suppression: Suppression) -> Option<Setter> {
        if !self.of_program.of(suppression).contains(signal) {
            return None;
        }
        let mut layers = iter::successors(self.layers.as_ref(), |layer| layer.before.as_ref());
        Some(
            layers
                .find(|layer| layer.masks.of(suppression).contains(signal))?
                .setter,
        )
    }
}

/// The layers cut down to `wanted`. Most forks change nothing, and share their parent's.
fn keep(layer: Option<&Arc<Layer>>, wanted: Masks) -> Option<Arc<Layer>> {
    let layer = layer?;
    let masks = layer.masks.among(wanted);
    let before = keep(layer.before.as_ref(), wanted);
    if masks == Masks::default() {
        return before;
    }
    let same_before = before.as_ref().map(Arc::as_ptr) == layer.before.as_ref().map(Arc::as_ptr);
    if masks == layer.masks && same_before {
        return Some(layer.clone());
    }
    Some(Arc::new(Layer {
        masks,
        setter: layer.setter,
        before,
    }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::{Comm, Pid, Stamp};

    fn by(pid: u32) -> Act {
        Act {
            by: Who {
                pid: Pid(pid),
                comm: Comm::default(),
                start: 0,
                ns_pid: None,
            },
            at: Stamp::default(),
        }
    }

    fn blocking(signals: &[Signal]) -> Masks {
        Masks::new(SignalSet::default(), signals.to_vec().into())
    }

    fn setter(masks: &InheritedMasks, signal: Signal) -> Option<u32> {
        Some(
            masks
                .inherited(signal, Suppression::Blocked)?
                .act()?
                .by
                .pid
                .0,
        )
    }

    #[test]
    fn a_mask_is_followed_for_as_long_as_each_step_had_it() {
        let both = blocking(&[Signal::SIGTERM, Signal::SIGINT]);
        let masks = InheritedMasks::found(Masks::default(), by(1).by).at_fork(both, by(1));
        assert_eq!(
            setter(&masks, Signal::SIGTERM),
            None,
            "it is the program's own choice"
        );
        let masks = masks.at_exec(blocking(&[Signal::SIGTERM]), by(1));
        let masks = masks.at_fork(both, by(2)).at_exec(both, by(2));
        assert_eq!(setter(&masks, Signal::SIGTERM), Some(1));
        assert_eq!(setter(&masks, Signal::SIGINT), Some(2));
    }

    #[test]
    fn what_was_there_before_has_no_culprit() {
        let term = blocking(&[Signal::SIGTERM]);
        for masks in [
            InheritedMasks::found(term, by(1).by),
            InheritedMasks::default(),
        ] {
            let inherited = masks
                .at_exec(term, by(1))
                .inherited(Signal::SIGTERM, Suppression::Blocked);
            assert!(inherited.is_some_and(|setter| setter.act().is_none()));
        }
    }
}

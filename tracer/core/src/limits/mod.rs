//! How long the rules wait. `run` derives its own wait from these.

mod millis;

use crate::event::Span;

/// Long enough for a signal to reach a whole group and act; short enough to seem at once.
pub const SETTLE: Span = Span::millis(millis::SETTLE);
/// How long a supervisor that has yet to hand its terminal to anyone is given to do so.
pub const HANDOVER: Span = Span::millis(300);
/// How long something may take before its absence is a finding.
pub const GRACE: Span = Span::millis(millis::GRACE);
/// The same for what ordinary programs take their time over, such as shutting down.
pub const PATIENCE: Span = Span::millis(millis::PATIENCE);
/// What ends a process this soon after a signal was cut short by it.
pub const MOMENT: Span = Span::millis(100);
/// After this long without a repeat, the same thing is a new incident.
pub const INCIDENT: Span = Span::millis(60_000);
/// No finding comes later than this after its cause.
pub const LONGEST_WAIT: Span = Span(PATIENCE.0 + 4 * SETTLE.0);

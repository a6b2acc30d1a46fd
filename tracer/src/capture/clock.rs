//! Converts the kernel's time since boot to the time of day.

use std::fs;

use nix::time::ClockId;

use crate::event::Time;

/// The nanoseconds in a tick of `/proc`.
const TICK: i64 = 10_000_000;

#[derive(Clone, Copy)]
pub struct Clock {
    /// Nanoseconds that a time namespace adds to the time since boot. The probes see none of it.
    shift: i64,
    pub boot: Time,
}

fn nanoseconds(clock: ClockId) -> i64 {
    clock
        .now()
        .map_or(0, |now| now.tv_sec() * 1_000_000_000 + now.tv_nsec())
}

fn namespace_shift() -> Option<i64> {
    let offsets = fs::read_to_string("/proc/self/timens_offsets").ok()?;
    let mut numbers = offsets
        .lines()
        .find_map(|line| line.strip_prefix("boottime"))?
        .split_whitespace();
    Some(
        numbers.next()?.parse::<i64>().ok()? * 1_000_000_000
            + numbers.next()?.parse::<i64>().ok()?,
    )
}

impl Clock {
    pub fn new() -> Self {
        let shift = namespace_shift().unwrap_or(0);
        // Being preempted between the two reads only ever makes the difference smaller.
        let origin = || nanoseconds(ClockId::CLOCK_REALTIME) - nanoseconds(ClockId::CLOCK_BOOTTIME);
        Self {
            shift,
            boot: Time((origin().max(origin()).max(origin()) + shift) / 1000),
        }
    }

    pub fn at(self, since_boot: u64) -> Time {
        Time(self.boot.0 + (since_boot / 1000) as i64)
    }

    pub fn now(self) -> Time {
        self.at((nanoseconds(ClockId::CLOCK_BOOTTIME) - self.shift) as u64)
    }

    /// A start time from `/proc`, which has added the shift and then rounded down to ticks.
    pub fn start_in_proc(self, ticks: u64) -> u64 {
        ticks.saturating_add_signed(-self.shift.div_euclid(TICK))
    }

    /// The same start time from the probes. It is rounded as `/proc` does, or one process would
    /// seem to be two.
    pub fn start_in_probe(self, since_boot: u64) -> u64 {
        since_boot.saturating_add_signed(self.shift.rem_euclid(TICK)) / TICK as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #[test]
        fn proc_and_the_probes_agree_on_a_start(start in 5_000_000_000..9_000_000_000_i64, shift in -4_000_000_000..4_000_000_000_i64) {
            let clock = Clock { shift, boot: Time(0) };
            let in_proc = ((start + shift) / TICK) as u64;
            assert_eq!(clock.start_in_proc(in_proc), clock.start_in_probe(start as u64));
        }
    }
}

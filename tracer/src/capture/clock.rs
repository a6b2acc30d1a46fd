//! Converts the kernel's time since boot to the time of day.

use std::fs;

use nix::time::ClockId;

use crate::trace::Time;

#[derive(Clone, Copy)]
pub struct Clock {
    /// Nanoseconds that a time namespace adds to the time since boot. The probes see none of it.
    shift: i64,
    pub boot: Time,
}

fn nanoseconds(clock: ClockId) -> i64 {
    clock.now().map_or(0, |now| now.tv_sec() * 1_000_000_000 + now.tv_nsec())
}

fn namespace_shift() -> Option<i64> {
    let offsets = fs::read_to_string("/proc/self/timens_offsets").ok()?;
    let mut numbers = offsets.lines().find_map(|line| line.strip_prefix("boottime"))?.split_whitespace();
    Some(numbers.next()?.parse::<i64>().ok()? * 1_000_000_000 + numbers.next()?.parse::<i64>().ok()?)
}

impl Clock {
    pub fn new() -> Self {
        let shift = namespace_shift().unwrap_or(0);
        // Being preempted between the two reads only ever makes the difference smaller.
        let origin = || nanoseconds(ClockId::CLOCK_REALTIME) - nanoseconds(ClockId::CLOCK_BOOTTIME);
        Self { shift, boot: Time((origin().max(origin()).max(origin()) + shift) / 1000) }
    }

    pub fn at(self, since_boot: u64) -> Time {
        Time(self.boot.0 + (since_boot / 1000) as i64)
    }

    pub fn now(self) -> Time {
        self.at((nanoseconds(ClockId::CLOCK_BOOTTIME) - self.shift) as u64)
    }

    /// A start time from `/proc`, as the probes would report it.
    pub fn start(self, ticks: u64) -> u64 {
        ticks.saturating_add_signed(-self.shift / 10_000_000)
    }
}

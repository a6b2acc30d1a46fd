//! `--since` and `--until`.

use super::moment::Moment;
use crate::event::{Span, period::Period};

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Filters", about = None, long_about = None)]
pub struct Window {
    /// Only from this time on, such as 02:00, yesterday, '10 min ago', or 1.5s from the start
    #[arg(long, value_name = "TIME")]
    pub since: Option<Moment>,
    /// Only up to this time
    #[arg(long, value_name = "TIME")]
    pub until: Option<Moment>,
}

impl Window {
    pub fn is_given(&self) -> bool {
        self.since.is_some() || self.until.is_some()
    }

    /// Whether its meaning depends on where the recording ends.
    pub fn is_daily(&self) -> bool {
        self.since
            .iter()
            .chain(&self.until)
            .any(|moment| matches!(moment, Moment::Daily(..)))
    }

    pub fn within(&self, recorded: Period) -> Period {
        let mut period = Period::default();
        if let Some(since) = self.since.as_ref().and_then(|since| since.latest(recorded)) {
            period.from = since.first;
        }
        if let Some(until) = self.until.as_ref().and_then(|until| until.latest(recorded)) {
            period.until = until.cutoff();
        }
        if period.from <= period.until {
            return period;
        }
        // At 02:30, "from 02:00 until 03:00" is the hour that is under way.
        match (&self.since, &self.until) {
            (_, Some(until @ Moment::Daily(..))) => {
                period.until = until
                    .next(recorded.from, period.from)
                    .map_or(period.until, |next| next.cutoff());
            }
            (Some(since @ Moment::Daily(..)), _) => {
                let earlier = Period {
                    from: period.until + Span::millis(-86_400_000),
                    until: period.until,
                };
                period.from = since
                    .latest(earlier)
                    .map_or(period.from, |earlier| earlier.first);
            }
            _ => {}
        }
        period
    }
}

#[test]
fn times_of_day_mean_the_latest_such_stretch() {
    let time = |text: &str| {
        format!("2026-01-{text}:00Z")
            .parse::<crate::event::Time>()
            .unwrap()
    };
    let now = time("09T12:00")
        .timestamp()
        .to_zoned_datetime(jiff::tz::TimeZone::UTC);
    let recorded = Period {
        from: time("01T00:00"),
        until: time("05T02:30"),
    };
    for (since, until, from, to) in [
        ("02:00", "03:00", "05T02:00", "05T03:00"),
        ("23:00", "01:00", "04T23:00", "05T01:00"),
        ("14:00", "15:00", "04T14:00", "04T15:00"),
        ("14:00", "2026-01-03 15:00", "03T14:00", "03T15:00"),
        ("1h", "2h", "01T01:00", "01T02:00"),
    ] {
        let window = Window {
            since: Moment::parse(since, &now).ok(),
            until: Moment::parse(until, &now).ok(),
        };
        assert_eq!(
            window.within(recorded),
            Period {
                from: time(from),
                until: time(to)
            }
        );
    }
}

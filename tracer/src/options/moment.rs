//! A time as people type it, and where it falls in a recording.

use std::str::FromStr;

use jiff::{
    SignedDuration, Timestamp, ZonedDateTime, civil,
    tz::{AmbiguousOffset, TimeZone},
};

use crate::event::{Span, Time, period::Period};

const MICROSECOND: Span = Span(1);
const MILLISECOND: Span = Span::millis(1);
const SECOND: Span = Span::millis(1000);
const MINUTE: Span = Span::millis(60_000);
/// A time of day comes round within this, even if a change of the clocks skips it once.
const TWO_DAYS: Span = Span::millis(49 * 3_600_000);

const FORMS: &str = "expected a time such as 14:02:11.482, 02:30, '2026-01-05 02:30', \
                     2026-01-05T14:02:11Z, '10 min ago' or yesterday, or an offset from the \
                     start such as 1.5s";

#[derive(Clone, Debug)]
pub enum Moment {
    /// From the recording's first event.
    Offset(Span),
    /// In order. A local time has two occurrences on the night when the clocks go back.
    Dated(Vec<Occurrence>),
    Daily(Clock, TimeZone),
}

/// A time of day, and the worth of its last digit.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    time: civil::Time,
    unit: Span,
}

/// The microseconds that would all be written as the time that was typed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Occurrence {
    pub first: Time,
    pub last: Time,
}

impl Occurrence {
    fn new(first: Timestamp, unit: Span) -> Self {
        let first = Time(first.as_microsecond());
        Self {
            first,
            last: first + Span(unit.0 - 1),
        }
    }

    /// The last instant whose events count as having happened. Our output cuts times to the
    /// millisecond, so such a time takes in all of its millisecond. A coarser one, such as 02:30,
    /// is meant sharp.
    pub fn cutoff(self) -> Time {
        if self.last - self.first < MILLISECOND {
            self.last
        } else {
            self.first
        }
    }
}

/// The worth of the last digit of a time that has seconds.
fn unit_of_seconds(text: &str) -> Span {
    let Some((_, fraction)) = text.split_once('.') else {
        return SECOND;
    };
    let digits = fraction
        .bytes()
        .take_while(u8::is_ascii_digit)
        .count()
        .min(6);
    Span(SECOND.0 / 10_i64.pow(digits as u32))
}

impl Clock {
    /// By fixed formats, since jiff's own parser would take a UTC offset and ignore it.
    fn parse(text: &str) -> Option<Self> {
        if let Ok(time) = civil::Time::strptime("%H:%M", text) {
            return Some(Self { time, unit: MINUTE });
        }
        let time = civil::Time::strptime("%H:%M:%S%.f", text).ok()?;
        Some(Self {
            time,
            unit: unit_of_seconds(text),
        })
    }

    /// None if the clocks skip it on that day, and two if they repeat it.
    fn on(self, date: civil::Date, zone: &TimeZone) -> Vec<Occurrence> {
        let local = date.to_datetime(self.time);
        let offsets = match zone.to_ambiguous_timestamp(local).offset() {
            AmbiguousOffset::Unambiguous { offset } => vec![offset],
            AmbiguousOffset::Fold { before, after } => vec![before, after],
            AmbiguousOffset::Gap { .. } => Vec::new(),
        };
        let instants = offsets
            .into_iter()
            .filter_map(|offset| offset.to_timestamp(local).ok());
        instants
            .map(|instant| Occurrence::new(instant, self.unit))
            .collect()
    }
}

fn parse_date(text: &str, today: civil::Date) -> Option<civil::Date> {
    match text {
        "today" => Some(today),
        "yesterday" => today.yesterday().ok(),
        _ => civil::Date::strptime("%Y-%m-%d", text).ok(),
    }
}

fn parse_day(text: &str, now: &ZonedDateTime) -> Option<Occurrence> {
    let start = parse_date(text, now.date())?
        .to_zoned_datetime(now.time_zone().clone())
        .ok()?;
    let end = start.end_of_day().ok()?;
    Some(Occurrence {
        first: Time(start.timestamp().as_microsecond()),
        last: Time(end.timestamp().as_microsecond()),
    })
}

fn parse_date_and_clock(text: &str, today: civil::Date) -> Option<(civil::Date, Clock)> {
    let (date, clock) = text.rsplit_once([' ', 't'])?;
    Some((parse_date(date.trim_end(), today)?, Clock::parse(clock)?))
}

fn parse_ago(text: &str, now: &ZonedDateTime) -> Option<Timestamp> {
    if text == "now" {
        return Some(now.timestamp());
    }
    let span: jiff::Span = text.strip_suffix("ago")?.trim_end().parse().ok()?;
    if span.is_negative() {
        return None;
    }
    Some(now.checked_sub(span).ok()?.timestamp())
}

fn parse_offset(text: &str) -> Option<Span> {
    // jiff would read a mistyped time of day, such as 25:00:00, as so many hours.
    if text.contains(':') {
        return None;
    }
    let duration: SignedDuration = text.parse().or_else(|_| format!("{text}s").parse()).ok()?;
    if duration.is_negative() {
        return None;
    }
    duration.as_micros().try_into().ok().map(Span)
}

pub fn duration(text: &str) -> Result<Span, &'static str> {
    parse_offset(&text.trim().to_ascii_lowercase())
        .ok_or("expected a duration such as 90s, 10m or 1h")
}

impl Moment {
    /// `now` also gives the time zone.
    pub(super) fn parse(text: &str, now: &ZonedDateTime) -> Result<Self, String> {
        let text = text.trim();
        if let Ok(instant) = text.parse() {
            return Ok(Self::Dated(vec![Occurrence::new(
                instant,
                unit_of_seconds(text),
            )]));
        }
        let text = &text.to_ascii_lowercase();
        if let Some(clock) = Clock::parse(text) {
            return Ok(Self::Daily(clock, now.time_zone().clone()));
        }
        if let Some(day) = parse_day(text, now) {
            return Ok(Self::Dated(vec![day]));
        }
        if let Some((date, clock)) = parse_date_and_clock(text, now.date()) {
            let occurrences = clock.on(date, now.time_zone());
            if occurrences.is_empty() {
                return Err(format!("the local clocks skip {} on {date}", clock.time));
            }
            return Ok(Self::Dated(occurrences));
        }
        if let Some(instant) = parse_ago(text, now) {
            return Ok(Self::Dated(vec![Occurrence::new(instant, MICROSECOND)]));
        }
        parse_offset(text)
            .map(Self::Offset)
            .ok_or_else(|| FORMS.to_owned())
    }

    /// Its occurrences in order, for a recording that begins at `start`. Of a time of day, only
    /// those within two days or so of `near`.
    fn occurrences(&self, start: Time, near: Time) -> Vec<Occurrence> {
        match self {
            Self::Offset(span) => vec![Occurrence {
                first: start + *span,
                last: start + *span,
            }],
            Self::Dated(occurrences) => occurrences.clone(),
            Self::Daily(clock, zone) => {
                let date = zone.to_datetime(near.timestamp()).date();
                let dates =
                    (-2..=2).filter_map(|days| date.checked_add(jiff::Span::new().days(days)).ok());
                dates.flat_map(|date| clock.on(date, zone)).collect()
            }
        }
    }

    /// Its latest occurrence in a recording, or else the nearest outside.
    pub(super) fn latest(&self, recorded: Period) -> Option<Occurrence> {
        let distance = |occurrence: &Occurrence| {
            (recorded.from - occurrence.last)
                .max(occurrence.first - recorded.until)
                .max(Span(0))
        };
        self.occurrences(recorded.from, recorded.until)
            .into_iter()
            .rev()
            .min_by_key(distance)
    }

    /// The first occurrence that is not over at `time`.
    pub(super) fn next(&self, start: Time, time: Time) -> Option<Occurrence> {
        self.occurrences(start, time)
            .into_iter()
            .find(|occurrence| occurrence.last >= time)
    }
}

impl FromStr for Moment {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        Self::parse(text, &ZonedDateTime::now())
    }
}

/// Finds a moment's occurrences in one pass over a recording, since a pipe cannot be read twice.
pub struct Seeker {
    moment: Moment,
    start: Time,
    coming: Option<Occurrence>,
}

/// Where a moment lies that no event came after.
#[derive(Debug, PartialEq)]
pub enum Rest {
    /// At the very end of the recording.
    Within,
    Before(Time),
    After(Time),
}

impl Seeker {
    /// `start` is the time of the first event.
    pub fn new(moment: Moment, start: Time) -> Self {
        let coming = moment.next(start, start);
        Self {
            moment,
            start,
            coming,
        }
    }

    /// Call it before each event. Returns the latest occurrence between the event before and this
    /// one. One that is under way when the recording begins stands for that beginning.
    pub fn pass(&mut self, time: Time) -> Option<Occurrence> {
        let mut passed = None;
        while let Some(occurrence) = self.coming
            && occurrence.cutoff().max(self.start) < time
        {
            passed = Some(occurrence);
            // A damaged file can leap by centuries, which must not be walked day by day.
            let lately = time + Span(-TWO_DAYS.0);
            let from = match self.moment {
                Moment::Daily(..) => lately.max(occurrence.last + MICROSECOND),
                _ => occurrence.last + MICROSECOND,
            };
            self.coming = self.moment.next(self.start, from);
        }
        passed
    }

    /// The rest of the recording cannot hold another occurrence.
    pub fn is_done(&self) -> bool {
        self.coming.is_none()
    }

    /// For a recording whose last event is at `end`. A time of day outside it is taken on the
    /// nearer side.
    pub fn rest(&self, end: Time) -> Rest {
        let occurrences = self.moment.occurrences(self.start, self.start);
        let earlier = occurrences
            .iter()
            .rfind(|occurrence| occurrence.last < self.start);
        let earlier = earlier.map(|occurrence| occurrence.first);
        let later = self.coming.map(|occurrence| occurrence.first);
        match (earlier, later) {
            (_, Some(later)) if later <= end => Rest::Within,
            (Some(earlier), Some(later)) if self.start - earlier < later - end => {
                Rest::Before(earlier)
            }
            (_, Some(later)) => Rest::After(later),
            (earlier, None) => Rest::Before(earlier.unwrap_or(self.start)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// In 2026 its clocks skip 02:00 to 03:00 on 29 March, and repeat that hour on 25 October.
    const BERLIN: &str = "CET-1CEST,M3.5.0,M10.5.0/3";
    const KOLKATA: &str = "IST-5:30";

    fn utc(text: &str) -> Time {
        format!("2026-{text}Z").parse().unwrap()
    }

    fn parse(text: &str, zone: &str) -> Result<Moment, String> {
        let now = utc("03-29T20:00:00")
            .timestamp()
            .to_zoned_datetime(TimeZone::posix(zone).unwrap());
        Moment::parse(text, &now)
    }

    /// The cutoff of the latest occurrence in a recording with events at `start` and `end`.
    fn place(text: &str, zone: &str, start: &str, end: &str) -> Result<Time, Rest> {
        let mut seeker = Seeker::new(parse(text, zone).unwrap(), utc(start));
        let passed = seeker.pass(utc(end));
        passed
            .map(Occurrence::cutoff)
            .ok_or_else(|| seeker.rest(utc(end)))
    }

    #[test]
    fn each_form_names_its_instant() {
        for (text, expected) in [
            ("2026-01-05T14:02:11Z", "01-05T14:02:11"),
            ("2026-01-05 14:02:11+01:00", "01-05T13:02:11"),
            ("2026-01-05T14:02:11.482Z", "01-05T14:02:11.482999"),
            ("2026-01-05T14:02:11.482113Z", "01-05T14:02:11.482113"),
            ("1.5s", "01-01T00:00:01.5"),
            ("90", "01-01T00:01:30"),
            ("1h 30m", "01-01T01:30:00"),
            ("14:02:11.482", "03-31T08:32:11.482999"),
            ("14:02:11", "03-31T08:32:11"),
            ("02:30", "03-31T21:00:00"),
            ("2:30", "03-31T21:00:00"),
            ("2026-01-05 02:30", "01-04T21:00:00"),
            ("2026-01-05T02:30:01", "01-04T21:00:01"),
            ("2026-01-05", "01-04T18:30:00"),
            ("10 min ago", "03-29T19:50:00"),
            ("2 days ago", "03-27T20:00:00"),
            ("now", "03-29T20:00:00"),
            // It is already 30 March there.
            ("Yesterday", "03-28T18:30:00"),
            ("yesterday 23:00", "03-29T17:30:00"),
            ("today", "03-29T18:30:00"),
        ] {
            assert_eq!(
                place(text, KOLKATA, "01-01T00:00:00", "04-01T00:00:00"),
                Ok(utc(expected)),
                "{text}"
            );
        }
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        for text in [
            "",
            "25:00:00",
            "14:61",
            "14:02+02:00",
            "14:02:11Z",
            "2:30pm",
            "-1s",
            "01/02/2026",
            "-1h ago",
        ] {
            assert!(parse(text, BERLIN).is_err(), "{text}");
        }
    }

    #[test]
    fn a_skipped_hour_has_no_occurrence() {
        assert!(
            parse("2026-03-29 02:30", BERLIN)
                .unwrap_err()
                .contains("skip 02:30")
        );
        assert_eq!(
            place("02:30", BERLIN, "03-27T00:00:00", "03-29T23:00:00"),
            Ok(utc("03-28T01:30:00"))
        );
        assert_eq!(
            place("1 day ago", BERLIN, "03-27T00:00:00", "03-30T00:00:00"),
            Ok(utc("03-28T21:00:00"))
        );
    }

    #[test]
    fn a_repeated_hour_means_its_latest_occurrence_in_the_recording() {
        for text in ["02:30", "2026-10-25 02:30"] {
            assert_eq!(
                place(text, BERLIN, "10-25T00:00:00", "10-25T01:00:00"),
                Ok(utc("10-25T00:30:00"))
            );
            assert_eq!(
                place(text, BERLIN, "10-25T00:00:00", "10-25T02:00:00"),
                Ok(utc("10-25T01:30:00"))
            );
        }
    }

    #[test]
    fn a_moment_outside_is_on_the_nearer_side() {
        let outside =
            |text| place(text, BERLIN, "01-05T22:50:00", "01-05T22:55:00.0004").unwrap_err();
        assert_eq!(outside("23:49"), Rest::Before(utc("01-05T22:49:00")));
        assert_eq!(outside("00:10"), Rest::After(utc("01-05T23:10:00")));
        assert_eq!(
            outside("2026-01-01 12:00"),
            Rest::Before(utc("01-01T11:00:00"))
        );
        assert_eq!(outside("1h"), Rest::After(utc("01-05T23:50:00")));
        assert_eq!(outside("23:55:00.000"), Rest::Within);
    }
}

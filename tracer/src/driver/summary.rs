//! Answers from the summary of a directory.
//!
//! For the time before its oldest piece, the summary is all that is left. For the time of its pieces,
//! the summary is only an index: if it is not whole, the pieces give the same answer more slowly.

use std::{io::Write, path::Path};

use anyhow::Result;
use rustc_hash::FxHashMap;

use super::replay::Excerpt;
use crate::{
    analysis::Analysis,
    event::{self, Body, Event, Filter, Header, Lost, Seq, Time, period::Period},
    output::{dated, deaths::Deaths, summary::Entry},
    recording::{
        catalog::Outline,
        reader::Item,
        summary::{Fingerprint, Mark, Part},
    },
    text,
};

pub struct Summary(Vec<Part>);

fn entry(line: &[u8]) -> Option<Entry> {
    match serde_json::from_slice(line).ok()? {
        Entry::Death(place, death, steps) => {
            Some(Entry::Death(place, death.made_safe().into(), steps))
        }
        other => Some(other),
    }
}

/// The marks of one piece, between which nothing is missing.
struct Covered {
    run: Time,
    time: Time,
    /// `None` while it is open.
    close: Option<Fingerprint>,
}

impl Summary {
    /// It is empty for a file, and for a directory of an earlier release.
    pub fn of(path: &Path) -> Self {
        Self(Part::all(path))
    }

    pub fn start(&self) -> Option<Time> {
        self.0.first().map(|part| part.period.from)
    }

    fn parts(&self, period: Period) -> impl Iterator<Item = &Part> {
        self.0
            .iter()
            .filter(move |part| part.period.overlaps(period))
    }

    /// Hands `take` the entries from before the oldest piece, and says so once if it takes any.
    pub fn each_older(
        &self,
        excerpt: &Excerpt,
        filter: &Filter,
        mut take: impl FnMut(Entry) -> Result<bool>,
    ) -> Result<()> {
        let Some(oldest) = excerpt
            .oldest
            .filter(|oldest| excerpt.period.from < *oldest)
        else {
            return Ok(());
        };
        let period = excerpt.period.shared_with(Period {
            until: oldest,
            ..Period::default()
        });
        let mut has_taken = false;
        for part in self.parts(period).filter(|part| part.period.from < oldest) {
            for line in part.lines() {
                let line = match line {
                    Ok(line) => line,
                    Err(_) if part.is_being_written => break,
                    Err(_) => {
                        text::warn(&format!(
                            "the summary from {} on is cut short or damaged; some of it may be missing",
                            dated(part.period.from)
                        ));
                        break;
                    }
                };
                // The events after the next piece's beginning are in that piece.
                if matches!(Mark::parse(&line), Some(Mark::Begin { time, .. }) if time >= oldest) {
                    break;
                }
                let passes = |entry: &Entry| match entry {
                    Entry::Death(place, ..) | Entry::Finding(place, ..) => place.passes(filter),
                    Entry::Lost(..) => true,
                };
                if let Some(entry) =
                    entry(&line).filter(|entry| period.contains(entry.time()) && passes(entry))
                {
                    has_taken |= take(entry)?;
                }
            }
        }
        if has_taken {
            let start = dated(self.start().unwrap_or(oldest));
            text::tell(&format!(
                "from {start} to {}, only a summary is left. It has the findings and the deaths by a signal, and no other events",
                dated(oldest)
            ));
        }
        Ok(())
    }

    /// The pieces for which this version of the tracer has written every entry.
    fn covered(&self, period: Period) -> FxHashMap<u64, Covered> {
        let mut covered = FxHashMap::default();
        let (mut run, mut open, mut next) = (None, None, 0);
        let mut is_live = false;
        for part in self.parts(period) {
            open = open.filter(|_| part.number == next);
            (next, is_live) = (part.number + 1, part.is_being_written);
            for line in part.lines() {
                match line.map(|line| Mark::parse(&line)) {
                    Err(_) => open = open.filter(|_| part.is_being_written),
                    Ok(None) => {}
                    Ok(Some(Mark::Start { header, .. })) => {
                        let is_usable = header.tracer.bytes()
                            == env!("CARGO_PKG_VERSION").as_bytes()
                            && header.command.is_none();
                        open = open.filter(|_| run == Some(header.started));
                        run = is_usable.then_some(header.started);
                    }
                    Ok(Some(Mark::Begin { piece, time })) => {
                        open = run.map(|run| (piece, run, time))
                    }
                    Ok(Some(Mark::Close {
                        piece, fingerprint, ..
                    })) => {
                        let whole = open.take().filter(|(number, ..)| *number == piece);
                        covered.extend(whole.map(|(_, run, time)| {
                            (
                                piece,
                                Covered {
                                    run,
                                    time,
                                    close: Some(fingerprint),
                                },
                            )
                        }));
                    }
                }
            }
        }
        covered.extend(open.filter(|_| is_live).map(|(piece, run, time)| {
            (
                piece,
                Covered {
                    run,
                    time,
                    close: None,
                },
            )
        }));
        covered
    }

    fn is_whole_for(&self, pieces: &[Outline], period: Period) -> bool {
        let covered = self.covered(period);
        let is_covered = |piece: &Outline| {
            covered.get(&piece.number).is_some_and(|marks| {
                (marks.run, marks.time) == (piece.run, piece.time)
                    && (piece.is_being_written
                        || marks.close.is_some() && marks.close == piece.fingerprint)
            })
        };
        pieces.iter().all(is_covered)
            && pieces
                .windows(2)
                .all(|pair| pair[0].number + 1 == pair[1].number && pair[0].time <= pair[1].time)
    }

    /// Lists the deaths by a signal in the time of the pieces. False if the pieces have to be read.
    ///
    /// The marks stand in for the events, so that gaps and periods are told as in a replay.
    pub fn list_killed(
        &self,
        excerpt: &mut Excerpt,
        filter: &Filter,
        deaths: &mut Deaths<impl Write>,
    ) -> Result<bool> {
        let Some(mut pieces) = excerpt.outlines().filter(|_| filter.pid.is_empty()) else {
            return Ok(false);
        };
        // The piece after a period is there only to show that nothing is missing before it.
        let horizon = excerpt.horizon.unwrap_or(Time(i64::MAX));
        let following = pieces.pop_if(|last| last.time >= horizon);
        let (Some(first), Some(last)) = (pieces.first(), pieces.last()) else {
            return Ok(false);
        };
        let period = Period {
            from: first.time,
            until: horizon,
        };
        let is_joined = following
            .as_ref()
            .is_none_or(|next| next.number == last.number + 1 && next.run == last.run);
        if !is_joined || !self.is_whole_for(&pieces, period) {
            return Ok(false);
        }
        let (numbers, asked) = (first.number..=last.number, excerpt.period);
        let mut analysis = Analysis::default();
        let mut replay = excerpt.outline(
            &mut analysis,
            deaths,
            (!first.is_first).then_some(first.time),
        );
        let (mut header, mut run) = (Header::default(), None);
        let (mut is_inside, mut seq) = (false, 0);
        let mut event = |time, body| {
            seq += 1;
            Item::Event(Event {
                seq: Seq(seq),
                time,
                body,
            })
        };
        for line in self
            .parts(period)
            .flat_map(|part| part.lines().map_while(Result::ok))
        {
            match Mark::parse(&line) {
                Some(Mark::Start { header: next, .. }) => header = *next,
                Some(Mark::Begin { piece, time }) => {
                    is_inside = numbers.contains(&piece);
                    if is_inside && run.replace(header.started) != run {
                        replay.take(Item::Header(header.clone().into()))?;
                    }
                    if is_inside {
                        replay.take(event(time, Body::Tick(event::Mark {})))?;
                    }
                }
                _ if !is_inside => {}
                Some(Mark::Close { time, is_last, .. }) => {
                    replay.take(event(
                        time,
                        if is_last {
                            Body::End(event::Mark {})
                        } else {
                            Body::Tick(event::Mark {})
                        },
                    ))?;
                }
                None if line.starts_with(br#"{"finding""#) => {}
                None => match entry(&line) {
                    Some(Entry::Lost(time, count)) => {
                        replay.take(event(time, Body::Lost(Lost { count })))?
                    }
                    Some(Entry::Death(place, death, _))
                        if asked.contains(death.time)
                            && place.passes(&filter.seen_from(header.mount)) =>
                    {
                        replay.sink().write(&death)?;
                    }
                    _ => {}
                },
            }
        }
        replay.finish()?;
        crate::output::notices::print_about_holes(&analysis, "deaths");
        Ok(true)
    }
}

//! `watch --metrics`: a file for the text collector of node_exporter.

use std::{
    fs::Permissions,
    io::{self, Write},
    os::unix::fs::PermissionsExt,
    path::PathBuf,
};

use anyhow::{Context, Result};
use prometheus::{
    Gauge, GaugeVec, IntCounter, IntCounterVec, Opts, Registry, TextEncoder, core::Collector,
};
use rustc_hash::FxHashMap;

use super::{Sink, deaths::Death};
use crate::{
    analysis::Analysis,
    event::{Body, Event, Signal, Time, safe::Safe},
    findings::{RULES, Report, Severity},
    os::private_file,
};

/// A series that begins at 1 shows no increase. So the deaths that people alert on begin at 0.
const EXPECTED_DEATHS: [(Signal, &str); 5] = [
    (Signal::SIGKILL, "signalled"),
    (Signal::SIGKILL, "after-grace"),
    (Signal::SIGKILL, "out-of-memory"),
    (Signal::SIGSEGV, "crash"),
    (Signal::SIGABRT, "crash"),
];
/// Signals from this number on share one label.
const FIRST_REAL_TIME: u32 = 32;
const MOST_REMEMBERED: usize = 4096;

pub struct Metrics {
    path: PathBuf,
    registry: Registry,
    findings: IntCounterVec,
    deaths: IntCounterVec,
    lost: IntCounter,
    heartbeat: Gauge,
    /// It has no label. As a vector, it can be left out where there is no recording.
    oldest: GaugeVec,
    /// How often each repeated finding has been counted.
    counted: FxHashMap<u64, u64>,
}

fn registered<C: Collector + Clone + 'static>(
    registry: &Registry,
    made: prometheus::Result<C>,
) -> Result<C> {
    let collector = made?;
    registry.register(Box::new(collector.clone()))?;
    Ok(collector)
}

fn seconds(time: Time) -> f64 {
    time.0 as f64 / 1e6
}

impl Metrics {
    pub fn new(path: PathBuf) -> Result<Self> {
        let registry = Registry::new();
        let counters = |name, help, labels: &[&str]| {
            registered(&registry, IntCounterVec::new(Opts::new(name, help), labels))
        };
        let oldest = Opts::new(
            "tracer_oldest_event_timestamp_seconds",
            "The time of the oldest event in the recording.",
        );
        let metrics = Self {
            path,
            findings: counters(
                "tracer_findings_total",
                "Findings that are not routine, with their repeats.",
                &["kind", "severity"],
            )?,
            deaths: counters(
                "tracer_deaths_total",
                "Processes that died of a signal.",
                &["signal", "cause"],
            )?,
            lost: registered(
                &registry,
                IntCounter::new(
                    "tracer_lost_events_total",
                    "Events that the probes could not queue.",
                ),
            )?,
            heartbeat: registered(
                &registry,
                Gauge::new(
                    "tracer_heartbeat_timestamp_seconds",
                    "When this file was written.",
                ),
            )?,
            oldest: registered(&registry, GaugeVec::new(oldest, &[]))?,
            counted: FxHashMap::default(),
            registry,
        };
        for (rule, severity) in RULES
            .iter()
            .flat_map(|rule| Severity::ALL.map(|severity| (rule, severity)))
        {
            metrics
                .findings
                .with_label_values(&[rule.kind, severity.name()]);
        }
        for (signal, cause) in EXPECTED_DEATHS {
            metrics
                .deaths
                .with_label_values(&[&*signal.to_string(), cause]);
        }
        Ok(metrics)
    }

    /// The file is replaced in one step, so a reader never sees a part of it.
    pub fn save(&self, now: Time, oldest: Option<Time>) -> Result<()> {
        self.heartbeat.set(seconds(now));
        self.oldest.reset();
        oldest.inspect(|time| {
            self.oldest
                .with_label_values::<&str>(&[])
                .set(seconds(*time))
        });
        let text = TextEncoder::new().encode_to_string(&self.registry.gather())?;
        let write = |mut file: &std::fs::File| {
            // It holds only counts, and node_exporter runs as another user.
            if file.metadata()?.is_file() {
                file.set_permissions(Permissions::from_mode(0o644))?;
            }
            Ok(file.write_all(text.as_bytes())?)
        };
        private_file::write_whole(&self.path, true, write)
            .with_context(|| format!("cannot write the metrics {}", Safe::path(&self.path)))
    }
}

impl Sink for Metrics {
    fn event(&mut self, analysis: &Analysis, event: &Event) -> io::Result<()> {
        if let Body::Lost(lost) = &event.body {
            self.lost.inc_by(lost.count);
        }
        for (_, death) in Death::latest(analysis, true) {
            let Some(signal) = death.signal else { continue };
            let signal = if signal.0 < FIRST_REAL_TIME {
                signal.to_string()
            } else {
                "other".into()
            };
            self.deaths
                .with_label_values(&[signal, death.cause.unwrap_or_default()])
                .inc();
        }
        Ok(())
    }

    fn report(&mut self, _: &Analysis, report: &Report) -> io::Result<()> {
        let finding = report.finding();
        let added = match report {
            _ if finding.routine => return Ok(()),
            Report::Finding(_) => 1,
            Report::Repeat(_, repeat) => repeat
                .count
                .saturating_sub(self.counted.insert(finding.id, repeat.count).unwrap_or(1)),
        };
        if self.counted.len() > MOST_REMEMBERED {
            // Only the latest few hundred findings can still be repeated.
            self.counted
                .retain(|id, _| *id + MOST_REMEMBERED as u64 / 2 > finding.id);
        }
        self.findings
            .with_label_values(&[finding.kind, finding.severity.name()])
            .inc_by(added);
        Ok(())
    }
}

//! Follows the command to its end, and decides when to look at what it waits for.

use std::pin::pin;

use anyhow::Result;
use tokio::time::timeout;

use crate::{
    analysis::Analysis,
    capture::Keep,
    driver::live::Live,
    event::{Span, Time, inspection::Purpose, request::Request},
    limits::{GRACE, LONGEST_WAIT},
    model::Process,
    output::Sink,
};

/// The first look comes after this long in which no process has started or ended.
const QUIET: Span = Span::millis(5000);
/// No two looks are further apart. A hang can hide behind a server that keeps forking.
const LONGEST_GAP: Span = Span::millis(60_000);
const ANSWER_LIMIT: Span = Span::millis(2000);

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Hangs and leftovers", about = None, long_about = None)]
pub struct Limits {
    /// If the command is still running after this long, such as 10m, print what it waits for
    #[arg(long, value_name = "DURATION", value_parser = crate::options::moment::duration)]
    explain_after: Option<Span>,
    /// Add the stacks of the processes at which a wait ends, from eu-stack, gdb, py-spy or jcmd
    #[arg(long)]
    stacks: bool,
}

pub struct Supervisor<'a, S> {
    live: &'a mut Live<S>,
    keep: Keep<'a>,
    limits: &'a Limits,
    /// It is `None` once it has been served.
    explain_at: Option<Time>,
    last_look: Time,
}

fn survivors(analysis: &Analysis) -> impl Iterator<Item = &Process> {
    analysis
        .model
        .processes()
        .filter(|process| process.is_alive())
}

impl<'a, S: Sink> Supervisor<'a, S> {
    pub fn new(live: &'a mut Live<S>, keep: Keep<'a>, limits: &'a Limits) -> Self {
        let now = live.now();
        Self {
            live,
            keep,
            limits,
            explain_at: limits.explain_after.map(|span| now + span),
            last_look: now,
        }
    }

    /// While nothing happens, each look comes twice as late as the one before.
    fn next_look(&self) -> Time {
        let activity = self
            .live
            .analysis
            .model
            .last_activity
            .time
            .max(self.live.analysis.header.started);
        let when_quiet = if self.last_look - activity < QUIET {
            activity + QUIET
        } else {
            self.last_look + (self.last_look - activity)
        };
        when_quiet.min(self.last_look + LONGEST_GAP)
    }

    fn request(&self, purpose: Purpose) -> Request {
        let about = self.live.analysis.header.command.into_iter().collect();
        Request {
            reads_stacks: self.limits.stacks,
            ..Request::of_waits(purpose, about)
        }
    }

    /// Traces until `stop` completes, and returns what that gives.
    pub async fn follow<T>(&mut self, stop: impl Future<Output = T>) -> Result<T> {
        let mut stop = pin!(stop);
        loop {
            let due = self
                .explain_at
                .into_iter()
                .fold(self.next_look(), Time::min);
            let wait = (due - self.live.now()).duration();
            if let Ok(outcome) = self.live.until(timeout(wait, &mut stop), self.keep).await? {
                return Ok(outcome);
            }
            self.live.catch_up(self.keep)?;
            let now = self.live.now();
            if self.explain_at.take_if(|due| *due <= now).is_some() {
                self.live.inspect(self.request(Purpose::ExplainAfter));
            }
            if self.next_look() <= now {
                self.last_look = now;
                self.live.inspect(self.request(Purpose::Quiet));
            }
        }
    }

    /// For a command that has ended: waits for the findings that are still open, and looks at what
    /// lives on. That has a second in which to end by itself.
    pub async fn close(&mut self) -> Result<()> {
        let is_settled = |analysis: &Analysis| {
            let is_reaped = analysis
                .header
                .command
                .is_none_or(|pid| analysis.model.process(pid).is_none());
            is_reaped && !analysis.engine.is_waiting(&analysis.model)
        };
        let grace_ends = self.live.now() + GRACE;
        self.live
            .until_done(LONGEST_WAIT, self.keep, is_settled)
            .await?;
        let rest = grace_ends - self.live.now();
        if self
            .live
            .until_done(rest, self.keep, |analysis| {
                survivors(analysis).next().is_none()
            })
            .await?
        {
            return Ok(());
        }
        let mut about: Vec<_> = survivors(&self.live.analysis)
            .map(|process| process.who.pid)
            .collect();
        about.sort_unstable();
        self.live
            .look(
                Request::of_waits(Purpose::Closing, about),
                ANSWER_LIMIT,
                self.keep,
            )
            .await
    }
}

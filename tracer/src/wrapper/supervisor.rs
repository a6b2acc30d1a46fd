//! Follows the command to its end. It decides when to look at its waits, and when time is up.

use std::pin::pin;

use anyhow::Result;
use tokio::time::sleep;

use super::{ending, starters::Starters};
use crate::{
    analysis::Analysis,
    capture::Keep,
    driver::live::Live,
    event::{EndReason, Ending, Span, Time, inspection::Purpose, request::Request},
    explain::waits::Stall,
    limits::{GRACE, LONGEST_WAIT},
    model::Process,
    options::moment::duration,
    output::Sink,
};

/// The first look comes after this long in which no process has started or ended.
const QUIET: Span = Span::millis(5000);
/// No two looks are further apart. A hang can hide behind a server that keeps forking.
const LONGEST_GAP: Span = Span::millis(60_000);
const ANSWER_LIMIT: Span = Span::millis(2000);
/// The same with `--stacks`, whose tools have their own limits.
const STACKS_LIMIT: Span = Span::millis(35_000);
/// The bounds of the time between two looks for `--stall-timeout`, which is else a quarter of that.
const STALL_LOOKS: (Span, Span) = (Span::millis(200), Span::millis(15_000));
/// A command that ends this soon after the collector's signal has had one too.
const TOGETHER: Span = Span::millis(500);
/// A starter that ends sooner than this has only put `run` into the background.
const DETACHING: Span = Span::millis(500);

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Hangs and leftovers", about = None, long_about = None)]
pub struct Limits {
    /// If the command is still running after this long, such as 10m, print what it waits for
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    explain_after: Option<Span>,
    /// After this long, print what the command waits for, end all its processes, and exit with 124
    #[arg(long, value_name = "DURATION", value_parser = positive)]
    timeout: Option<Span>,
    /// The same once it has been deadlocked, stopped, held by a leftover or waiting for input this long
    #[arg(long, value_name = "DURATION", value_parser = positive)]
    stall_timeout: Option<Span>,
    /// End what outlives the command, after reporting it
    #[arg(long)]
    kill_leftovers: bool,
    /// The time between SIGTERM and SIGKILL for these three
    #[arg(long, visible_alias = "kill-after", value_name = "DURATION", default_value = "3s", value_parser = duration)]
    grace: Span,
    /// Add the stacks of the processes at which a wait ends, from eu-stack, gdb, py-spy or jcmd
    #[arg(long)]
    stacks: bool,
}

fn positive(text: &str) -> Result<Span, String> {
    let span = duration(text).map_err(|error| error.to_string())?;
    if span > Span(0) {
        Ok(span)
    } else {
        Err("it must be longer than 0".into())
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    Exited,
    /// A signal has told the collector to stop.
    Interrupted,
    TimedOut,
}

pub struct Supervisor<'a, S> {
    live: &'a mut Live<S>,
    keep: Keep<'a>,
    limits: &'a Limits,
    started: Time,
    /// It is `None` once it has been served.
    explain_at: Option<Time>,
    last_look: Time,
    last_stall_look: Time,
    /// The stall that the latest look showed, and when it was first seen.
    stall: Option<(Stall, Time)>,
}

impl<'a, S: Sink> Supervisor<'a, S> {
    pub fn new(live: &'a mut Live<S>, keep: Keep<'a>, limits: &'a Limits) -> Self {
        let now = live.now();
        Self {
            live,
            keep,
            limits,
            started: now,
            explain_at: limits.explain_after.map(|span| now + span),
            last_look: now,
            last_stall_look: now,
            stall: None,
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

    fn next_stall_look(&self) -> Option<Time> {
        let limit = self.limits.stall_timeout?;
        let next = self.last_stall_look + Span(limit.0 / 4).clamp(STALL_LOOKS.0, STALL_LOOKS.1);
        Some(
            self.stall
                .as_ref()
                .map_or(next, |(_, since)| next.min(*since + limit)),
        )
    }

    fn timeout_at(&self) -> Option<Time> {
        self.limits.timeout.map(|limit| self.started + limit)
    }

    async fn look(&mut self, reads_stacks: bool) -> Result<()> {
        let request = Request {
            reads_stacks,
            ..self.request(Purpose::Quiet)
        };
        let limit = if reads_stacks {
            STACKS_LIMIT
        } else {
            ANSWER_LIMIT
        };
        self.live.look(request, limit, self.keep).await
    }

    /// Looks, and returns for how long the command has now been in one stall.
    async fn measure_stall(&mut self) -> Result<Span> {
        let began = self.live.now();
        self.look(false).await?;
        let (model, now) = (&self.live.analysis.model, self.live.now());
        let stall = model
            .inspection
            .as_ref()
            .and_then(|(_, latest)| Stall::of(model, latest));
        let before = self
            .stall
            .take()
            .filter(|(before, _)| Some(before) == stall.as_ref());
        self.stall = before.or(stall.map(|stall| (stall, now)));
        self.last_stall_look = now;
        Ok(self
            .stall
            .as_ref()
            .map_or(Span(0), |(_, since)| began - *since))
    }

    /// Does what is due. Returns the time-out that has been reached, with a fresh look in the trace.
    async fn serve(&mut self) -> Result<Option<(EndReason, Span)>> {
        self.live.catch_up(self.keep)?;
        let now = self.live.now();
        let is_due = |moment: Option<Time>| moment.is_some_and(|moment| moment <= now);
        if self.explain_at.take_if(|due| *due <= now).is_some() {
            self.live.inspect(self.request(Purpose::ExplainAfter));
        }
        if let Some(limit) = self.limits.timeout.filter(|_| is_due(self.timeout_at())) {
            self.look(self.limits.stacks).await?;
            return Ok(Some((EndReason::Timeout, limit)));
        }
        if let Some(limit) = self
            .limits
            .stall_timeout
            .filter(|_| is_due(self.next_stall_look()))
            && self.measure_stall().await? >= limit
        {
            if self.limits.stacks {
                self.look(true).await?;
            }
            return Ok(Some((EndReason::StallTimeout, limit)));
        }
        if self.next_look() <= now {
            self.last_look = now;
            self.live.inspect(self.request(Purpose::Quiet));
        }
        Ok(None)
    }

    fn is_command_alive(&self) -> bool {
        self.live
            .analysis
            .model
            .command()
            .is_some_and(Process::is_alive)
    }

    async fn end_all(&mut self, reason: EndReason, limit: Span) -> Result<()> {
        let ending = Ending {
            reason,
            limit: limit.duration().as_millis() as u64,
        };
        ending::end_all(self.live, self.keep, ending, self.limits.grace).await
    }

    /// Traces until `stop` completes or time is up, and then closes the run.
    pub async fn follow(
        mut self,
        stop: impl Future<Output = Outcome>,
        mut starters: Starters,
    ) -> Result<Outcome> {
        let mut stop = pin!(stop);
        loop {
            let deadlines = [self.explain_at, self.timeout_at(), self.next_stall_look()];
            let due = deadlines
                .into_iter()
                .flatten()
                .fold(self.next_look(), Time::min);
            let pause = sleep((due - self.live.now()).duration());
            let news = async {
                tokio::select! {
                    biased;
                    outcome = &mut stop => News::Stop(outcome),
                    () = starters.end() => News::StarterEnded,
                    () = pause => News::Due,
                }
            };
            match self.live.until(news, self.keep).await? {
                News::Stop(Outcome::Exited) => return self.close().await.map(|()| Outcome::Exited),
                News::Stop(outcome) => {
                    // GitLab cancels a job in Docker with a signal to each of its processes.
                    let has_ended = |analysis: &Analysis| {
                        !analysis.model.command().is_some_and(Process::is_alive)
                    };
                    if !self.live.until_done(TOGETHER, self.keep, has_ended).await? {
                        return Ok(outcome);
                    }
                    return self.close().await.map(|()| Outcome::Exited);
                }
                News::StarterEnded if self.live.now() - self.started < DETACHING => {}
                News::StarterEnded => self.live.inspect(self.request(Purpose::Abandoned)),
                News::Due => match self.serve().await? {
                    Some((reason, limit)) if self.is_command_alive() => {
                        self.end_all(reason, limit).await?;
                        return Ok(Outcome::TimedOut);
                    }
                    // It has ended by itself during the last look.
                    Some(_) => return self.close().await.map(|()| Outcome::Exited),
                    None => {}
                },
            }
        }
    }

    /// For a command that has ended: waits for the findings that are still open, and looks at what
    /// lives on. That has a second in which to end by itself.
    async fn close(&mut self) -> Result<()> {
        let is_settled = |analysis: &Analysis| {
            let command = analysis.header.command;
            let is_reaped = command.is_none_or(|pid| analysis.model.process(pid).is_none());
            is_reaped && !analysis.engine.is_waiting(&analysis.model)
        };
        let grace_ends = self.live.now() + GRACE;
        self.live
            .until_done(LONGEST_WAIT, self.keep, is_settled)
            .await?;
        let rest = grace_ends - self.live.now();
        if self
            .live
            .until_done(rest, self.keep, ending::has_no_survivor)
            .await?
        {
            return Ok(());
        }
        let about = ending::survivors(&self.live.analysis)
            .iter()
            .map(|who| who.pid)
            .collect();
        self.live
            .look(
                Request::of_waits(Purpose::Closing, about),
                ANSWER_LIMIT,
                self.keep,
            )
            .await?;
        if self.limits.kill_leftovers {
            self.end_all(EndReason::KillLeftovers, Span(0)).await?;
        }
        Ok(())
    }
}

enum News {
    Stop(Outcome),
    StarterEnded,
    Due,
}

use crate::{
    event::{Body, ReadAnomaly, Span, Stamp, View},
    findings::{Context, Diagnosis, Draft, Rule, Topic},
    limits::GRACE,
    model::Model,
    words,
};

pub const RULE: Rule = Rule {
    kind: "dead-terminal-spin",
    causes: &[],
    summary: "A process reads a closed terminal again and again",
    symptoms: &["a program uses 100% CPU after its window or ssh connection has closed"],
    rule: "After a terminal is closed, every read returns at once, with no data or with EIO. This \
           process survived the hangup, and kept reading for up to a second. It probably treats \
           the result as \"no input yet\". It is both culprit and subject.",
    example: "script -qc 'trap \"\" HUP; bash -c \"while ((SECONDS < 4)); do read x; done\" \
              </dev/tty & sleep 0.2' /dev/null",
    cures: &["Exit when a read from the terminal returns 0 or fails with EIO."],
    on_event: Some(on_event),
    on_change: None,
};

/// Fewer are a program that is finding out.
const ROUNDS: u64 = 8;

struct Spin {
    at: Stamp,
    reader: View,
}

fn on_event(context: &mut Context<'_>, body: &Body) {
    let Body::Read(read) = body else { return };
    if read.outcome != ReadAnomaly::Closed
        || !context.claim(Topic::Process(read.process.pid), GRACE)
    {
        return;
    }
    let (at, reader) = (context.model.now(), read.process);
    let before = context
        .model
        .find(reader.who())
        .map_or(0, |process| process.dead_reads.count);
    context.unless_resolved(GRACE, move |model| {
        let reads = model.alive(reader.who())?.dead_reads;
        let goes_on = reads.count.saturating_sub(before) >= ROUNDS
            && reads.latest.time - at.time > Span(GRACE.0 / 2);
        goes_on.then_some(Spin { at, reader })
    });
}

impl Diagnosis for Spin {
    fn draft(&self, model: &Model) -> Draft {
        let who = self.reader.who();
        Draft::new(self.at, &self.reader)
            .tty(
                model
                    .session(self.reader.sid)
                    .and_then(|session| session.last_tty),
            )
            .culprit(who)
            .subjects([who])
            .say(format!(
                "{who} reads a closed terminal again and again. No more input can come."
            ))
            .hint(format!(
                "have {} exit when a read returns 0 or fails with EIO.",
                words::program(model, who)
            ))
            .for_now(who, &format!("To end it now: `kill -s KILL {}`.", who.pid))
    }
}

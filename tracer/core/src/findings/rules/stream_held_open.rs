use crate::{
    event::{
        Body, Stamp, Who,
        inspection::{Endpoint, Inspected, Inspection, Wait},
    },
    explain::{Certainty, leftovers},
    findings::{Context, Diagnosis, Draft, Rule, Topic},
    limits::INCIDENT,
    model::{Change, Model, Process},
    words,
};

pub const RULE: Rule = Rule {
    kind: "stream-held-open",
    causes: &[],
    summary: "A leftover process keeps a pipe open, and its reader waits",
    symptoms: &["a script, `$(…)`, ssh or a CI job hangs after its last command has ended"],
    rule: "The reader of a pipe or a socket pair gets end-of-file only when every copy of the \
           other end is closed. The process that had this output has ended. A second later, its \
           descendants still had the other end open. The reader was waiting in `read`, `poll`, \
           `select` or `epoll`. The culprit holds the other end, and the subject is the reader. \
           The finding is a warning if the reader started the process that ended, and has little \
           else to wait for.",
    example: "sh -c 'x=$(sleep 5 & echo started)'",
    cures: &[
        "Redirect the output of the background process: `cmd >/dev/null 2>&1 &`.",
        "Or have the reader stop reading when its child has ended.",
    ],
    on_event: Some(on_event),
    on_change: Some(on_change),
};

struct Hold {
    waiter: Process,
    wait: Wait,
    end: Endpoint,
    holders: Vec<(Who, Endpoint)>,
    /// The process whose output it was. A source without probes may not have seen it.
    ended: Option<Process>,
    inspected: Stamp,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    if let Change::Ended { who, .. } = change
        && let Some(ended) = context.model.find(*who)
        && !ended.orphans.is_empty()
        && ended.piped_outputs().next().is_some()
    {
        context.inspect_leftovers(ended);
    }
}

fn on_event(context: &mut Context<'_>, body: &Body) {
    if let Body::Observed(observed) = body
        && let Some(orphan) = context.model.find(observed.process.who())
        && orphan.found_adopted
        && orphan.piped_outputs().next().is_some()
    {
        context.inspect_holders(&[orphan.who], orphan);
    }
    let Body::Inspection(inspection) = body else {
        return;
    };
    for inspected in &inspection.processes {
        for wait in &inspected.waits {
            for end in &wait.ends {
                if let Some(hold) = check(context.model, inspection, inspected, wait, *end)
                    && context.claim(Topic::Process(hold.holders[0].0.pid), INCIDENT)
                {
                    context.report(Some(hold));
                }
            }
        }
    }
}

fn check(
    model: &Model,
    inspection: &Inspection,
    waiter: &Inspected,
    wait: &Wait,
    end: Endpoint,
) -> Option<Hold> {
    let holders = inspection.holders(&end);
    let (first, held) = holders.first()?;
    let stream = held.channel.stream()?;
    let waiter = model.alive(waiter.process)?;
    let ended = leftovers::ended_writer(model, first.process, stream);
    // The stages of one pipeline lose their shell together, and none of them is left behind.
    let is_left = |holder: Who| {
        leftovers::ended_writer(model, holder, stream).is_some()
            || leftovers::was_left_unseen(model, holder)
                && !leftovers::was_left_unseen(model, waiter.who)
    };
    // A relative of the reader that could not be read whole may be a rightful writer.
    let may_write = |other: Who| {
        let is_kin =
            |other: &Process| other.ppid == waiter.ppid || model.descends_from(other, waiter.who);
        other != waiter.who && !is_left(other) && model.alive(other).is_some_and(is_kin)
    };
    let partly_read = inspection.processes.iter().filter(|other| other.partial);
    let mut unread = partly_read
        .map(|other| other.process)
        .chain(inspection.unread.iter().copied());
    if !end.read
        || ended.is_some_and(|ended| model.descends_from(waiter, ended.who))
        || unread.any(may_write)
    {
        return None;
    }
    if !holders.iter().all(|(holder, _)| is_left(holder.process)) {
        return None;
    }
    Some(Hold {
        waiter: waiter.clone(),
        wait: wait.clone(),
        end,
        holders: holders
            .iter()
            .map(|(holder, held)| (holder.process, *held))
            .collect(),
        ended: ended.cloned(),
        inspected: model.now(),
    })
}

impl Diagnosis for Hold {
    fn draft(&self, model: &Model) -> Draft {
        let (holder, held) = self.holders[0];
        let (waiter, ended) = (self.waiter.who, &self.ended);
        let medium = words::waits::medium(&self.end);
        // A filter may be meant to read a background writer, and an event loop may have other work.
        let made_it = ended.as_ref().map_or(self.end.descriptor != 0, |ended| {
            model.descends_from(ended, waiter)
        });
        let source = match ended {
            Some(ended) => format!(
                "the output of {}, which {}",
                ended.who,
                words::ending(ended)
            ),
            None => "the output of a process that has probably ended".into(),
        };
        let is_stuck = made_it && !self.wait.open_ended && self.wait.ends.len() <= 2;
        let holders: Vec<_> = self.holders.iter().map(|(who, _)| *who).collect();
        let others: Vec<_> = self.holders[1..].iter().map(|(who, _)| who).collect();
        let others = (!others.is_empty())
            .then(|| format!("It is also held open by {}.", words::list(others)));
        Draft::about(self.inspected, &self.waiter)
            .info_if(!is_stuck)
            .culprit(holder)
            .subjects([waiter])
            .evidence(
                ended
                    .iter()
                    .filter_map(|ended| Some(ended.end.as_ref()?.at)),
            )
            .certainty(if ended.is_some() {
                Certainty::Seen
            } else {
                Certainty::Inferred
            })
            .say(format!(
                "{waiter} waits for a {medium} that a leftover process holds open. It waits in {} \
                 for {source}.",
                self.wait.call
            ))
            .say(format!(
                "{holder} still has the {medium} as its {}.",
                words::waits::descriptor(held.descriptor)
            ))
            .say_any(others)
            .hint(words::release(model, holder, held.descriptor))
            .for_now(
                holder,
                &format!("To go on now: {}.", words::kill_line(&holders)),
            )
    }
}

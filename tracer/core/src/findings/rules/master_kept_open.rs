use crate::{
    event::{
        Body, Stamp, Tty, Who,
        inspection::{Endpoint, Inspected, Inspection},
    },
    explain::leftovers,
    findings::{Context, Diagnosis, Draft, Rule, Topic},
    limits::INCIDENT,
    model::{Change, Model, Process},
    words,
};

pub const RULE: Rule = Rule {
    kind: "master-kept-open",
    causes: &[],
    summary: "A leaked pty master prevents the hangup of a session",
    symptoms: &[
        "shells and their jobs keep running after the terminal, test or server that ran them has \
         ended",
    ],
    rule: "A terminal hangs up when the last copy of its master is closed. The process that \
           started this session has ended. A second later, one of its descendants still had the \
           master open, and was not reading it. The culprit is that descendant, and the subjects \
           are the processes of the session. The finding is a warning if the culprit has called \
           `exec`, or is in the session itself.",
    example: "python3 -c 'import os; m, s = os.openpty(); os.set_inheritable(m, True); \
              os.fork() or (os.login_tty(s), os.execvp(\"sleep\", [\"sleep\", \"5\"])); import \
              time; time.sleep(0.2)'",
    cures: &[
        "Open the master with `O_CLOEXEC`, and close it in every child that does not need it.",
    ],
    on_event: Some(on_event),
    on_change: Some(on_change),
};

struct Leak {
    at: Stamp,
    leader: Process,
    opener: Who,
    holder: Process,
    descriptor: u32,
    /// The hangup comes only when all of these have closed it.
    holders: Vec<Who>,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let Change::Ended { who, children } = change else {
        return;
    };
    let model = context.model;
    let has_pty = |child: &Who| {
        model
            .alive(*child)
            .is_some_and(|child| child.leads_session() && child.tty.is_some_and(Tty::is_pty))
    };
    if children.iter().any(has_pty)
        && let Some(ended) = model.find(*who)
    {
        context.inspect_leftovers(ended);
    }
}

fn on_event(context: &mut Context<'_>, body: &Body) {
    let Body::Inspection(inspection) = body else {
        return;
    };
    for inspected in &inspection.processes {
        if let Some(leak) = check(context.model, inspection, inspected.process)
            && context.claim(Topic::Process(inspected.process.pid), INCIDENT)
        {
            context.report(Some(leak));
        }
    }
}

fn check(model: &Model, inspection: &Inspection, leader: Who) -> Option<Leak> {
    let leader = model
        .alive(leader)
        .filter(|leader| leader.leads_session())?;
    let opener = leader.creator?;
    if !leftovers::ended_a_while_ago(model, model.find(opener)?) {
        return None;
    }
    let masters = inspection.masters(leader.terminal()?);
    let is_idle_heir = |(holder, master): &(&Inspected, Endpoint)| {
        let may_serve = holder.busy
            || holder.denied
            || holder.partial
            || holder.awaited().any(|end| end.channel == master.channel);
        !may_serve
            && model
                .alive(holder.process)
                .is_some_and(|holder| model.descends_from(holder, opener))
    };
    if !masters.iter().all(is_idle_heir) {
        return None;
    }
    let (holder, master) = masters.first()?;
    Some(Leak {
        at: model.now(),
        leader: leader.clone(),
        opener,
        holder: model.alive(holder.process)?.clone(),
        descriptor: master.descriptor,
        holders: masters.iter().map(|(holder, _)| holder.process).collect(),
    })
}

impl Diagnosis for Leak {
    fn draft(&self, model: &Model) -> Draft {
        let Self {
            leader,
            holder,
            opener,
            descriptor,
            ..
        } = self;
        let groups = model
            .session(leader.sid)
            .into_iter()
            .flat_map(|session| &session.groups);
        let members = words::whos(groups.flat_map(|pgid| model.live_members(*pgid)));
        Draft::about(self.at, leader)
            .info_if(holder.execed.is_none() && holder.sid != leader.sid)
            .culprit(holder.who)
            .evidence(model.end_of(*opener).map(|end| end.at))
            .say(format!(
                "{} got no hangup when {opener} ended. That process had started {} on a terminal \
                 of its own.",
                words::processes(&members),
                leader.who
            ))
            .say(format!(
                "{} still has the terminal's master open as descriptor {descriptor}, and is not \
                 reading it.",
                holder.who
            ))
            .subjects(members)
            .hint(format!(
                "have {} close the master in its children, and open it with O_CLOEXEC.",
                words::program(model, *opener)
            ))
            .for_now(
                holder.who,
                &format!(
                    "To cause the hangup now: {}.",
                    words::kill_line(&self.holders)
                ),
            )
    }
}

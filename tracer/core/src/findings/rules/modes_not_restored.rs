use crate::{
    event::{Body, Device, Modes, Pgid, ReadAnomaly, Sid, Signal, Stamp, View, Who},
    explain::Certainty,
    findings::{Addressee, Context, Diagnosis, Draft, Rule, Verdict},
    limits::{GRACE, HANDOVER},
    model::{Act, Change, FirstModes, MODE_CHANGES, ModeChange, Model},
    words,
};

pub const RULE: Rule = Rule {
    kind: "modes-not-restored",
    causes: &["stale-restore", "nonblocking"],
    summary: "A job left the terminal without echo or line editing",
    symptoms: &[
        "typing shows nothing, Ctrl-C does nothing, or output forms a staircase, until `reset`",
        "\"Resource temporarily unavailable\" on reading stdin",
    ],
    rule: "A job turned off echo, line mode, signal keys or output processing, and ended. They \
           were on when the job started. In the next second, the trace showed no change that \
           turned them on again. The culprit is the process that turned them off. It may have \
           saved the modes while another process had changed them, and restored those later \
           (`stale-restore`). Or it left `O_NONBLOCK` set on the terminal, and another process \
           then got EAGAIN (`nonblocking`). `stty` does not count, because changing modes is its \
           purpose.",
    example: "python3 -c 'import tty; tty.setraw(0)'",
    cures: &[
        "Save the modes with `tcgetattr`. Restore them before every exit, also after an error or a \
         signal.",
        "If a parent may kill its child, have the parent save and restore the modes.",
        "To fix the terminal now, type `stty sane`.",
    ],
    on_event: Some(on_event),
    on_change: Some(on_change),
};

#[derive(Clone)]
struct LostModes {
    /// The end of the job.
    at: Stamp,
    sid: Sid,
    device: Device,
    /// The modes as the job found them.
    found: Modes,
    change: ModeChange,
    /// The switches that it left off.
    lost: Vec<&'static str>,
    /// Whose modes the culprit had saved, and put back.
    saved_from: Option<Who>,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let Change::GroupEnded {
        pgid,
        sid,
        first_modes: Some(first),
    } = *change
    else {
        return;
    };
    if let Some(lost_modes) = check_at_end(context.model, pgid, sid, first) {
        context.unless_resolved(GRACE, move |model| check_later(model, &lost_modes));
    }
}

fn check_at_end(model: &Model, pgid: Pgid, sid: Sid, first: FirstModes) -> Option<LostModes> {
    let FirstModes {
        device,
        modes: found,
    } = first;
    let lost = found.lost_in(model.mode_changes(device).next_back()?.after);
    let change = *model
        .mode_changes(device)
        .rfind(|change| turned_off(change, &lost))?;
    // Nothing but its purpose tells stty from a program that forgets.
    let is_stty = model
        .find(change.act.by)
        .is_some_and(|process| process.tool() == b"stty");
    // The modes of a terminal that has been closed matter to nobody.
    let was_hung_up = model.history_of(change.act.by).got_such(
        |signal| signal == Signal::SIGHUP,
        |sent| sent.hangup().is_some(),
    );
    // Its read can fail, and it can exit, before the SIGHUP has been passed on to it.
    let has_lost_it = model.find(change.act.by).is_some_and(|process| {
        let ended_without = process.end.as_ref().is_some_and(|end| !end.had_terminal);
        ended_without && process.sid == sid || process.dead_reads.count > 0
    });
    if change.pgid != pgid || is_stty || was_hung_up.is_yes() || has_lost_it {
        return None;
    }
    Some(LostModes {
        at: model.now(),
        sid,
        device,
        found,
        change,
        lost,
        saved_from: saved_from(model, device, &change),
    })
}

/// Another process had set these very modes in the culprit's lifetime, and has undone that since.
fn saved_from(model: &Model, device: Device, change: &ModeChange) -> Option<Who> {
    let culprit = model.find(change.act.by)?;
    let earlier = || {
        model
            .mode_changes(device)
            .filter(|other| other.act.at < change.act.at && other.act.by != culprit.who)
    };
    let undoing = earlier()
        .next_back()
        .filter(|undoing| Some(undoing.act.at) > culprit.born)?;
    let had_set_them =
        |other: &ModeChange| other.act.by == undoing.act.by && other.after == change.after;
    earlier().any(had_set_them).then_some(undoing.act.by)
}

fn turned_off(change: &ModeChange, switches: &[&str]) -> bool {
    let Some(before) = change.before else {
        return false;
    };
    before
        .lost_in(change.after)
        .iter()
        .any(|switch| switches.contains(switch))
}

fn check_later(model: &Model, lost_modes: &LostModes) -> Option<LostModes> {
    let session = model.session(lost_modes.sid)?;
    if session.tty != Some(lost_modes.device.tty) || session.hangup.is_some() {
        return None;
    }
    let still_lost = |next: &ModeChange| {
        let mut lost = lost_modes.found.lost_in(next.after);
        lost.retain(|switch| lost_modes.lost.contains(switch));
        lost
    };
    let changes = model.mode_changes(lost_modes.device);
    let later: Vec<_> = changes
        .filter(|next| next.act.at > lost_modes.at)
        .map(still_lost)
        .collect();
    // A line editor turns some off for its prompt, so look at what it gives the next command.
    let restored = later.iter().any(Vec::is_empty);
    if restored || later.len() == MODE_CHANGES {
        return None;
    }
    let lost = later.first().unwrap_or(&lost_modes.lost).clone();
    Some(LostModes {
        lost,
        ..lost_modes.clone()
    })
}

impl Diagnosis for LostModes {
    fn draft(&self, model: &Model) -> Draft {
        let who = self.change.act.by;
        let lost = words::list(&self.lost);
        let repair = "To fix the terminal now, type `stty sane`.";
        let draft = Draft::placed(self.at, self.change.pgid, self.sid, Some(self.device.tty))
            .culprit(who)
            .evidence([self.change.act.at]);
        if let Some(other) = self.saved_from {
            return draft
                .cause("stale-restore")
                .certainty(Certainty::Inferred)
                .say(format!(
                    "{who} left the terminal with {lost} off. It set the same modes that {other} \
                     had used and already undone."
                ))
                .say(format!(
                    "It probably saved the modes while {other} was using them."
                ))
                .hint(format!(
                    "keep {} away from the terminal while {} runs: redirect its stdin and stderr. \
                     {repair}",
                    words::program(model, who),
                    words::program(model, other)
                ));
        }
        let was_killed = model
            .end_of(who)
            .is_some_and(|end| end.signal == Some(Signal::SIGKILL));
        let cure = if was_killed {
            format!(
                "have the parent of {} save and restore the modes, because a process cannot clean \
                 up after SIGKILL",
                words::program(model, who)
            )
        } else {
            format!(
                "have {} restore the modes before it exits, also after an error or a signal",
                words::program(model, who)
            )
        };
        let ending = model.find(who).map_or("ended".into(), words::ending);
        draft
            .say(format!(
                "{who} left the terminal with {lost} off, and {ending}."
            ))
            .say("The trace shows no process that restored the modes.")
            .addressed_to(was_killed.then_some(Addressee::Parent))
            .hint(format!("{cure}. {repair}"))
    }
}

#[derive(Clone, Copy)]
struct Nonblocking {
    at: Stamp,
    reader: View,
    left: Act,
}

fn on_event(context: &mut Context<'_>, body: &Body) {
    let Body::Read(read) = body else { return };
    let left = context
        .model
        .session(read.process.sid)
        .and_then(|session| session.left_nonblocking);
    let (ReadAnomaly::WouldBlock, Some(left)) = (read.outcome, left) else {
        return;
    };
    let found = Nonblocking {
        at: context.model.now(),
        reader: read.process,
        left,
    };
    context.watch(HANDOVER, move |model| {
        Verdict::open_if(model.alive(found.reader.who()).is_some(), Some(found))
    });
}

impl Diagnosis for Nonblocking {
    fn draft(&self, model: &Model) -> Draft {
        let (who, reader) = (self.left.by, self.reader.who());
        // bash clears the flag, and reads again.
        let has_failed = model.end_of(reader).is_some_and(|end| end.code != Some(0));
        Draft::new(self.at, &self.reader)
            .cause("nonblocking")
            .info_if(!has_failed)
            .culprit(who)
            .subjects([reader])
            .evidence([self.left.at])
            .say(format!(
                "A read by {reader} failed with EAGAIN instead of waiting for input."
            ))
            .say(format!(
                "{who} had ended with O_NONBLOCK set on the terminal. All jobs of a shell share \
                 that flag."
            ))
            .hint(format!(
                "have {} clear O_NONBLOCK before it exits. Or have it open /dev/tty, and set the \
                 flag only on that descriptor.",
                words::program(model, who)
            ))
    }
}

use super::{Context, Diagnosis, Draft, Rule, limits::GRACE, words};
use crate::{
    model::{Change, FirstModes, MODE_CHANGES, ModeChange, Model},
    trace::{Device, Modes, Pgid, Sid, Stamp},
};

pub const RULE: Rule = Rule {
    kind: "modes-not-restored",
    summary: "A job left the terminal without echo or line editing",
    symptoms: &[
        "typing shows nothing, Ctrl-C does nothing, or output forms a staircase, until `reset`",
    ],
    rule: "A job turned off echo, line mode, signal keys or output processing, which it had \
           found on, and ended. The next change of modes did not turn them on again, or none \
           came within a second. The culprit is the process that turned them off. `stty` exists \
           to do this, and is exempt.",
    example: "python3 -c 'import tty; tty.setraw(0)'",
    cures: &[
        "Save the modes with `tcgetattr`, and restore them on every way out, signals and errors \
         included.",
        "Have the parent save and restore them around a child that it may kill.",
        "To mend the terminal now, type `stty sane`.",
    ],
    on_event: None,
    on_change: Some(on_change),
};

#[derive(Clone)]
struct Mess {
    /// The end of the job.
    at: Stamp,
    sid: Sid,
    device: Device,
    /// The modes as the job found them.
    found: Modes,
    change: ModeChange,
    /// The switches that it left off.
    lost: Vec<&'static str>,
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
    if let Some(mess) = check_at_end(context.model, pgid, sid, first) {
        context.unless_mended(GRACE, move |model| check_later(model, &mess));
    }
}

fn check_at_end(model: &Model, pgid: Pgid, sid: Sid, first: FirstModes) -> Option<Mess> {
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
        .is_some_and(|process| process.program() == b"stty");
    if change.pgid != pgid || is_stty {
        return None;
    }
    Some(Mess {
        at: model.now(),
        sid,
        device,
        found,
        change,
        lost,
    })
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

fn check_later(model: &Model, mess: &Mess) -> Option<Mess> {
    if model.session(mess.sid)?.tty != Some(mess.device.tty) {
        return None;
    }
    let still_lost = |next: &ModeChange| {
        let mut lost = mess.found.lost_in(next.after);
        lost.retain(|switch| mess.lost.contains(switch));
        lost
    };
    let changes = model.mode_changes(mess.device);
    let later: Vec<_> = changes
        .filter(|next| next.act.at > mess.at)
        .map(still_lost)
        .collect();
    // A line editor turns some off for its prompt, so look at what it gives the next command.
    let restored = later.iter().any(Vec::is_empty);
    if restored || later.len() == MODE_CHANGES {
        return None;
    }
    let lost = later.first().unwrap_or(&mess.lost).clone();
    Some(Mess {
        lost,
        ..mess.clone()
    })
}

impl Diagnosis for Mess {
    fn draft(&self, model: &Model) -> Draft {
        let who = self.change.act.by;
        let ending = model.find(who).map_or("ended".into(), words::ending);
        Draft::placed(self.at, self.change.pgid, self.sid, Some(self.device.tty))
            .culprit(who)
            .evidence([self.change.act.at])
            .say(format!(
                "{who} turned off the terminal's {} and {ending}.",
                words::list(&self.lost)
            ))
            .say("Its job ended without turning them on again, and nothing has done so since.")
            .hint(format!(
                "have {} restore the modes that it saved, also after an error or a signal. \
                 `stty sane` mends the terminal now.",
                who.comm
            ))
    }
}

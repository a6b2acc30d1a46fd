use crate::{
    event::{Body, Signal, Stamp, Tty, View},
    findings::{Context, Diagnosis, Draft, Rule},
    limits::SETTLE,
    model::{Acquisition, Change, Model, SharedSent},
    words,
};

pub const RULE: Rule = Rule {
    kind: "accidental-terminal",
    causes: &[],
    summary: "Opening a device gave a daemon a controlling terminal",
    symptoms: &["a daemon dies of SIGHUP when a serial device or a pty goes away"],
    rule: "A session leader with no terminal opened a free terminal without `O_NOCTTY`. That \
           device became its controlling terminal, and can now send it SIGHUP and SIGINT. The \
           opener is both culprit and subject. The finding is `info` until a hangup reaches the \
           opener. It is routine if the opener then runs another program or manages jobs, as a \
           login does.",
    example: "python3 -c 'import os, time; m, s = os.openpty(); os.fork() or (os.close(m), \
              os.setsid(), os.open(os.ttyname(s), os.O_RDWR), time.sleep(5)); time.sleep(0.3)'",
    cures: &[
        "Open terminals and serial devices with `O_NOCTTY`.",
        "Or fork again after `setsid`, so that the daemon is not a session leader.",
    ],
    on_event: Some(on_event),
    on_change: Some(on_change),
};

struct Adoption {
    at: Stamp,
    opener: View,
    tty: Tty,
    opened: Stamp,
    /// The opener went on as a login does.
    meant: bool,
    hangup: Option<SharedSent>,
}

fn on_event(context: &mut Context<'_>, body: &Body) {
    let Body::Open(open) = body else { return };
    let (at, opener) = (context.model.now(), open.process);
    let Some(tty) = opener.tty else { return };
    if opening(context.model, &opener) != Some(at) {
        return;
    }
    context.after(SETTLE, move |context| {
        let model = context.model;
        // TIOCSCTTY right after the open shows that it was wanted.
        let acquisition = model
            .session(opener.sid)
            .and_then(|session| session.acquisition);
        if matches!(acquisition, Some(Acquisition::Ioctl)) {
            return;
        }
        let meant = opening(model, &opener).is_none() || is_login(model, &opener, at);
        context.report(Some(Adoption {
            at,
            opener,
            tty,
            opened: at,
            meant,
            hangup: None,
        }));
    });
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let Change::Sent(sent) = change else { return };
    if let Some(adoption) = check_hangup(context.model, sent) {
        context.after(SETTLE, |context| context.report(Some(adoption)));
    }
}

fn check_hangup(model: &Model, sent: &SharedSent) -> Option<Adoption> {
    if sent.signal != Signal::SIGHUP || !sent.origin.is_hangup() || sent.process.ended {
        return None;
    }
    let opened = opening(model, &sent.process)?;
    if is_login(model, &sent.process, opened) {
        return None;
    }
    Some(Adoption {
        at: sent.at,
        opener: sent.process,
        tty: sent.tty?,
        opened,
        meant: false,
        hangup: Some(sent.clone()),
    })
}

/// When this process gave its session a terminal by opening it.
fn opening(model: &Model, opener: &View) -> Option<Stamp> {
    match model.session(opener.sid)?.acquisition? {
        Acquisition::Open(act) if act.by == opener.who() => Some(act.at),
        _ => None,
    }
}

fn is_login(model: &Model, opener: &View, opened: Stamp) -> bool {
    let manages_jobs = model
        .session(opener.sid)
        .is_some_and(|session| session.managed);
    let execed = model.find(opener.who()).and_then(|process| process.execed);
    manages_jobs || execed > Some(opened)
}

impl Diagnosis for Adoption {
    fn draft(&self, model: &Model) -> Draft {
        let (who, tty) = (self.opener.who(), self.tty);
        let outcome = match &self.hangup {
            Some(sent) => format!(
                "The device then hung up and sent SIGHUP: {}.",
                words::fate(model, sent)
            ),
            None => "If the device goes away, the kernel will send the process SIGHUP.".into(),
        };
        Draft::new(self.at, &self.opener)
            .tty(Some(tty))
            .info_if(self.hangup.is_none())
            .routine_if(self.meant)
            .culprit(who)
            .subjects([who])
            .evidence([self.opened])
            .say(format!(
                "{tty} became the controlling terminal of {who}. The process was a session leader, \
                 and opened the device without O_NOCTTY."
            ))
            .say(outcome)
            .hint(format!(
                "have {} open the device with O_NOCTTY.",
                words::program(model, who)
            ))
    }
}

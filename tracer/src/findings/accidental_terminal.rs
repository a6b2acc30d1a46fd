use super::{Context, Draft, Rule, SETTLE, Seen, Wait, words};
use crate::{
    model::{Act, Change, Gain, Model},
    trace::{Body, Sid, Signal},
};

pub const RULE: Rule = Rule {
    kind: "accidental-terminal",
    summary: "Opening a device gave a daemon a controlling terminal",
    symptoms: &["a daemon dies of SIGHUP when a serial device or a pty goes away"],
    rule: "A session leader with no terminal adopts the first free one that it opens without \
           `O_NOCTTY`. From then on that device can send it SIGHUP and SIGINT. The opener is \
           both culprit and subject. It is `info` until a hangup reaches it. A leader that goes \
           on to run another program or to manage jobs, as a login does, is taken to mean it.",
    example: "python3 -c 'import os, time; m, s = os.openpty(); os.fork() or (os.close(m), \
              os.setsid(), os.open(os.ttyname(s), os.O_RDWR), time.sleep(5)); time.sleep(0.3)'",
    cures: &[
        "Open terminals and serial devices with `O_NOCTTY`.",
        "Or fork again after `setsid`, so that the daemon leads no session.",
    ],
    observe,
};

/// The open that gave a session its terminal, and whether the opener has shown that it meant it.
fn opening(model: &Model, sid: Sid) -> Option<(Act, bool)> {
    let session = model.session(sid)?;
    let Some(Gain::Open(act)) = session.gain else {
        return None;
    };
    Some((
        act,
        session.managed
            || model
                .find(act.by)
                .is_some_and(|opener| opener.execed.is_some_and(|execed| execed > act.at)),
    ))
}

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    let (view, tty, hangup) = match seen {
        Seen::Event(Body::Open(open)) if open.error.is_none() => {
            (open.process, open.process.tty, None)
        }
        Seen::Change(Change::Sent(sent))
            if sent.signal == Signal::SIGHUP && sent.origin.is_hangup() && !sent.process.ended =>
        {
            (sent.process, sent.tty, Some(sent.clone()))
        }
        _ => return,
    };
    let (at, who) = (context.model.now(), view.who());
    let (Some((act, meant)), Some(tty)) = (opening(context.model, view.sid), tty) else {
        return;
    };
    if act.by != who
        || if hangup.is_some() {
            meant
        } else {
            act.at != at
        }
    {
        return;
    }
    context.after(Wait::For(SETTLE), move |context| {
        let model = context.model;
        // TIOCSCTTY right after the open shows that it was wanted.
        if hangup.is_none()
            && model
                .session(view.sid)
                .is_some_and(|session| matches!(session.gain, Some(Gain::Ioctl)))
        {
            return;
        }
        let meant = hangup.is_none() && opening(model, view.sid).is_none_or(|(_, meant)| meant);
        context.report(
            Draft::new(at, &view)
                .tty(Some(tty))
                .info_if(hangup.is_none())
                .routine_if(meant)
                .culprit(who)
                .subjects([who])
                .evidence([act.at])
                .say(format!(
                    "{who} opened {tty} without O_NOCTTY while it led a session, which made \
                     that its controlling terminal."
                ))
                .say(hangup.map_or(
                    "If the device goes away, it will get SIGHUP.".into(),
                    |sent| {
                        format!(
                            "So the device's hangup sent it SIGHUP: {}.",
                            words::fate(model, &sent)
                        )
                    },
                ))
                .hint(format!("have {} open the device with O_NOCTTY.", who.comm)),
        );
    });
}

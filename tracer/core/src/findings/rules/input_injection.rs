use crate::{
    event::{Body, Errno, Request, Stamp, Tty, View},
    findings::{Context, Diagnosis, Draft, Rule},
    model::Model,
    words,
};

pub const RULE: Rule = Rule {
    kind: "input-injection",
    causes: &["allowed", "refused"],
    summary: "A process tried to fake keystrokes with TIOCSTI",
    symptoms: &["text appears at the prompt that nobody typed"],
    rule: "`TIOCSTI` puts a byte into a terminal's input, as if it had been typed. The next reader \
           acts on that byte, and is often a shell with more rights. The cause says whether the \
           kernel allowed the call. tracer does not read the byte. The culprit is the caller.",
    example: "perl -e 'ioctl STDIN, 0x5412, my $byte = \" \"'",
    cures: &[
        "Run untrusted commands on a pty of their own (`su --pty`, sudo's `use_pty`).",
        "From Linux 6.2, `sysctl dev.tty.legacy_tiocsti=0` allows the call only for root.",
    ],
    on_event: Some(on_event),
    on_change: None,
};

struct Injection {
    at: Stamp,
    caller: View,
    tty: Tty,
    error: Option<Errno>,
}

fn on_event(context: &mut Context<'_>, body: &Body) {
    if let Body::Ioctl(call) = body
        && call.request == Request::TIOCSTI
    {
        let at = context.model.now();
        context.report(Some(Injection {
            at,
            caller: call.process,
            tty: call.tty,
            error: call.error,
        }));
    }
}

impl Diagnosis for Injection {
    fn draft(&self, model: &Model) -> Draft {
        let who = self.caller.who();
        let deed = format!(
            "put input into {} as if it had been typed (TIOCSTI)",
            self.tty
        );
        let draft = Draft::new(self.at, &self.caller)
            .tty(Some(self.tty))
            .culprit(who);
        let draft = match self.error {
            None => draft.cause("allowed").say(format!(
                "{who} {deed}. The next reader of the terminal gets that input."
            )),
            Some(error) => draft.cause("refused").say(format!(
                "{who} tried to {deed}. The kernel refused with {error}."
            )),
        };
        draft.hint(format!(
            "have {} write to a pty's master instead. If you do not trust the program, run it on a \
             pty of its own, or set dev.tty.legacy_tiocsti=0.",
            words::program(model, who)
        ))
    }
}

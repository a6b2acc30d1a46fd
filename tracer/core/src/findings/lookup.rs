//! Finds the rules for what somebody has seen: a kind, a signal, an exit status or a message.

use super::{RULES, Rule};
use crate::event::Signal;

pub struct Answer {
    /// What the signal or the status means.
    pub meaning: Option<String>,
    pub rules: Vec<&'static Rule>,
}

fn meaning(signal: Signal) -> &'static str {
    match signal {
        Signal::SIGHUP => {
            "says that the terminal has gone. It ends a process, though daemons often take it \
             for an order to reload"
        }
        Signal::SIGINT => "is what Ctrl-C sends to the foreground job. It ends a process",
        Signal::SIGQUIT => {
            "is what Ctrl-\\ sends to the foreground job. It ends a process with a core dump"
        }
        Signal::SIGTERM => {
            "is what a plain `kill`, `timeout`, systemd and `docker stop` send. It asks a \
             process to end"
        }
        Signal::SIGKILL => {
            "ends a process, and cannot be caught. It comes from `kill -9`, from a supervisor \
             whose grace period is over, or from the out-of-memory killer"
        }
        Signal::SIGPIPE => "ends a process that writes to a pipe or socket which nobody reads",
        Signal::SIGTTIN => "stops a background job that reads from its terminal",
        Signal::SIGTTOU => {
            "stops a background job that changes its terminal's settings, or writes to it under \
             `stty tostop`"
        }
        Signal::SIGTSTP => "is what Ctrl-Z sends to the foreground job. It stops a process",
        Signal::SIGSTOP => "stops a process, and cannot be caught",
        Signal::SIGCONT => "continues a stopped process",
        Signal::SIGCHLD => "tells a parent that a child has stopped or ended",
        Signal::SIGWINCH => "tells the foreground job that its terminal was resized",
        Signal::SIGXCPU | Signal::SIGXFSZ => "ends a process that has passed a resource limit",
        _ if signal.is_crash() => "ends a process that has crashed",
        _ if signal.is_fatal() => "ends a process that has no handler for it",
        _ => "does nothing to a process that has no handler for it",
    }
}

fn mentioning(words: &str, parts: impl Fn(&Rule) -> Vec<&str>) -> Vec<&'static Rule> {
    let words = words.to_lowercase();
    let has_all = |text: &str| {
        words
            .split(|letter: char| !letter.is_alphanumeric())
            .all(|word| text.contains(word))
    };
    let matching = |test: &dyn Fn(&str) -> bool| -> Vec<_> {
        RULES
            .iter()
            .filter(|rule| parts(rule).iter().any(|part| test(&part.to_lowercase())))
            .collect()
    };
    let exact = matching(&|text| text.contains(&words));
    if exact.is_empty() {
        matching(&has_all)
    } else {
        exact
    }
}

fn seen(rule: &Rule) -> Vec<&str> {
    [rule.symptoms, &[rule.summary, rule.kind]].concat()
}

fn about_signal(signal: Signal, opening: &str) -> Answer {
    let name = signal.to_string();
    let is_named = name.starts_with("SIG");
    let kinds: &[&str] = match signal {
        Signal::SIGTERM | Signal::SIGINT => &[
            "signal-had-no-effect",
            "signal-missed-descendant",
            "signal-dropped-by-init",
            "signal-hit-ancestor",
            "sudden-death",
        ],
        Signal::SIGHUP => &[],
        _ if signal.is_fatal() => &["sudden-death"],
        _ => &[],
    };
    let is_related =
        |rule: &&Rule| kinds.contains(&rule.kind) || is_named && rule.rule.contains(&name);
    let next = if signal.is_fatal() {
        " `tracer run -- COMMAND` and `tracer deaths` name who sent it."
    } else {
        ""
    };
    let subject = if is_named {
        format!("{name} ({})", signal.0)
    } else {
        format!("Signal {name}")
    };
    Answer {
        meaning: Some(format!("{opening}{subject} {}.{next}", meaning(signal))),
        rules: RULES.iter().filter(is_related).collect(),
    }
}

fn about_number(number: u8) -> Answer {
    if let Some(signal) = Signal::of_status(number) {
        return about_signal(
            signal,
            &format!(
                "Exit status {number} is 128 + {}, which is how shells report a death by that \
                 signal. ",
                signal.0
            ),
        );
    }
    let meaning = match number {
        1..=64 => {
            return about_signal(
                Signal(number.into()),
                &format!("As an exit status, {number} is the program's own choice. As a signal: "),
            );
        }
        0 => "means success",
        124 => "is what `timeout` returns when the time has run out",
        125 => "means that a wrapper such as `env`, `timeout` or `tracer run` has itself failed",
        126 => "means that the command was found, but could not be run",
        127 => "means that the command was not found",
        _ => "stands for no signal, and is the program's own choice",
    };
    Answer {
        meaning: Some(format!("Exit status {number} {meaning}.")),
        rules: Vec::new(),
    }
}

pub fn look_up(words: &str) -> Option<Answer> {
    let words = words.trim();
    if let Some(rule) = RULES
        .iter()
        .find(|rule| rule.kind.eq_ignore_ascii_case(words))
    {
        return Some(Answer {
            meaning: None,
            rules: vec![rule],
        });
    }
    let upper = words.to_uppercase();
    let bare = ["EXIT ", "STATUS ", "CODE ", "SIGNAL ", "SIG"]
        .iter()
        .fold(upper.as_str(), |rest, word| {
            rest.strip_prefix(word).unwrap_or(rest)
        });
    if let Ok(number) = bare.parse() {
        return Some(about_number(number));
    }
    if let Ok(signal) = format!("SIG{bare}").parse() {
        return Some(about_signal(signal, ""));
    }
    let mut rules = mentioning(words, seen);
    if rules.is_empty() {
        rules = mentioning(words, |rule| vec![rule.rule]);
    }
    (!rules.is_empty()).then_some(Answer {
        meaning: None,
        rules,
    })
}

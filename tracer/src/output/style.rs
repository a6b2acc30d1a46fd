//! Colour, line width and times of day.

use std::{fmt::Display, sync::LazyLock};

use anstream::{AutoStream, ColorChoice, stream::RawStream};
use anstyle::{AnsiColor, Style};
use jiff::tz::TimeZone;
use textwrap::core::Word;

use crate::{event::Time, findings::Severity};

const WIDTH: usize = 80;

pub const BOLD: Style = Style::new().bold();
pub const DIM: Style = Style::new().dimmed();
pub const GOOD: Style = AnsiColor::Green.on_default();

pub fn of_severity(severity: Severity) -> Style {
    match severity {
        Severity::Info => AnsiColor::Cyan.on_default(),
        Severity::Warning => AnsiColor::Yellow.on_default().bold(),
        Severity::Error => AnsiColor::Red.on_default().bold(),
    }
}

#[derive(Clone, Copy, Default)]
pub struct Painter {
    colour: bool,
}

impl Painter {
    pub const PLAIN: Self = Self { colour: false };

    /// Colours only a terminal, and honours NO_COLOR.
    pub fn for_stream(stream: &impl RawStream) -> Self {
        Self {
            colour: AutoStream::choice(stream) != ColorChoice::Never,
        }
    }

    pub fn paint(self, style: Style, text: impl Display) -> String {
        if self.colour {
            format!("{style}{text}{style:#}")
        } else {
            text.to_string()
        }
    }
}

/// A command in backticks stays on one line, so that it can be pasted. One that is too long for that
/// may be broken like any other text.
fn words(line: &str) -> Box<dyn Iterator<Item = Word<'_>> + '_> {
    const LONGEST_COMMAND: usize = 48;
    let mut words = Vec::new();
    let (mut start, mut kept_until) = (0, 0);
    let mut is_in_command = false;
    for (at, letter) in line.char_indices() {
        if letter == '`' {
            is_in_command = !is_in_command;
            let length = line[at + 1..]
                .find('`')
                .filter(|length| is_in_command && *length <= LONGEST_COMMAND);
            kept_until = at + length.unwrap_or(0);
        }
        if letter == ' ' && at >= kept_until && !line[at + 1..].starts_with(' ') {
            words.push(Word::from(&line[start..=at]));
            start = at + 1;
        }
    }
    words.extend((start < line.len()).then(|| Word::from(&line[start..])));
    Box::new(words.into_iter())
}

/// Fills lines after `first`, indenting the later ones as far.
pub fn wrap(first: &str, text: &str) -> String {
    let rest = " ".repeat(first.chars().count());
    let options = textwrap::Options::new(WIDTH)
        .initial_indent(first)
        .subsequent_indent(&rest);
    let filled = textwrap::fill(
        text,
        options
            .break_words(false)
            .word_separator(textwrap::WordSeparator::Custom(words))
            .word_splitter(textwrap::WordSplitter::NoHyphenation),
    );
    // GitHub Actions takes a line that begins so for a command.
    let defuse = |line: &str| match line.trim_start().starts_with("::") {
        true => line.replacen(':', r"\x3a", 1),
        false => line.to_owned(),
    };
    filled
        .split('\n')
        .map(defuse)
        .collect::<Vec<_>>()
        .join("\n")
}

static ZONE: LazyLock<TimeZone> = LazyLock::new(TimeZone::system);

pub fn utc_offset(time: Time) -> jiff::tz::Offset {
    ZONE.to_offset(time.timestamp())
}

fn local(time: Time, format: &str) -> String {
    ZONE.to_datetime(time.timestamp())
        .strftime(format)
        .to_string()
}

/// The local time of day, to the millisecond.
pub fn clock(time: Time) -> String {
    local(time, "%H:%M:%S%.3f")
}

pub fn date(time: Time) -> String {
    local(time, "%Y-%m-%d")
}

#[test]
fn a_command_is_not_broken_across_lines() {
    for length in 40..90 {
        let text = format!("{} type `kill -s CONT 7` or ` this", "x".repeat(length));
        let wrapped = wrap("  hint: ", &text);
        assert!(wrapped.contains("`kill -s CONT 7`"), "{wrapped}");
        assert!(wrapped.split_whitespace().skip(1).eq(text.split(' ')));
    }
}

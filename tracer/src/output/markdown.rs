//! `export --format markdown`, for a job summary or a bug report.
//!
//! Everything that a process has supplied stands in a code block, so it can never become markup.

use std::io::{self, Write};

use super::{
    Sink, holes,
    lines::{Format, Lines},
    style::Painter,
};
use crate::{
    analysis::Analysis,
    findings::{RULES, Report},
    words,
};

/// GitHub refuses a summary of over 1 MiB.
const MOST_FINDINGS: u64 = 100;

pub struct Writer<W> {
    out: W,
    shows_routine: bool,
    sections: String,
    count: u64,
}

/// Its fence is longer than any row of backticks inside.
fn code_block(text: &str) -> String {
    let longest = text
        .split(|letter| letter != '`')
        .map(str::len)
        .max()
        .unwrap_or(0);
    let fence = "`".repeat(3.max(longest + 1));
    format!("{fence}text\n{}\n{fence}\n", text.trim_end())
}

/// What `write` prints as plain text, in a code block.
fn as_in_a_log(write: impl FnOnce(&mut Lines<Vec<u8>>) -> io::Result<()>) -> io::Result<String> {
    let mut lines = Lines::new(Vec::new(), Format::default(), Painter::PLAIN, true);
    write(&mut lines)?;
    Ok(code_block(&String::from_utf8_lossy(&lines.out)))
}

impl<W: Write> Writer<W> {
    pub fn new(out: W, shows_routine: bool) -> Self {
        Self {
            out,
            shows_routine,
            sections: String::new(),
            count: 0,
        }
    }
}

impl<W: Write> Sink for Writer<W> {
    fn report(&mut self, analysis: &Analysis, report: &Report) -> io::Result<()> {
        let Report::Finding(finding) = report else {
            return Ok(());
        };
        let is_shown = !finding.routine || self.shows_routine;
        self.count += u64::from(is_shown);
        if is_shown && self.count <= MOST_FINDINGS {
            let rule = RULES.iter().find(|rule| rule.kind == finding.kind);
            let title = rule.map_or(finding.kind, |rule| rule.summary);
            let block = as_in_a_log(|lines| lines.report(analysis, report))?;
            self.sections += &format!("\n### {}: {title}\n\n{block}", finding.severity.name());
        }
        Ok(())
    }

    fn end(&mut self, analysis: &Analysis) -> io::Result<()> {
        writeln!(
            self.out,
            "## tracer: {}",
            words::count(self.count, "finding")
        )?;
        if !analysis.header.has_probes() {
            writeln!(
                self.out,
                "\nThis run had no probes, so signals and their senders were not seen."
            )?;
        }
        let missing = analysis.completeness.hiding_findings();
        if !missing.is_empty() {
            let block = code_block(&holes::explain(&missing));
            write!(
                self.out,
                "\nThe trace is incomplete, so findings may be missing.\n\n{block}"
            )?;
        }
        write!(self.out, "{}", self.sections)?;
        if self.count > MOST_FINDINGS {
            writeln!(
                self.out,
                "\nOnly the first {MOST_FINDINGS} are shown. `tracer replay` prints them all."
            )?;
        }
        let account = analysis.closing_account();
        if !account.is_empty() {
            let block = as_in_a_log(|lines| account.iter().try_for_each(|note| lines.note(note)))?;
            write!(self.out, "\n### At the end of the command\n\n{block}")?;
        }
        Ok(())
    }
}

#[test]
fn no_text_can_close_its_block() {
    assert_eq!(code_block("a\n````\nb"), "`````text\na\n````\nb\n`````\n");
}

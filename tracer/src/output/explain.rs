//! What the rules say of themselves, for a terminal and for the manual.

use std::io::{self, Write};

use super::style::{BOLD, Painter, wrap};
use crate::findings::{RULES, Rule, lookup::Answer};

pub fn list<'a>(
    out: &mut impl Write,
    rules: impl IntoIterator<Item = &'a Rule>,
    painter: Painter,
) -> io::Result<()> {
    for rule in rules {
        writeln!(
            out,
            "{}  {}",
            painter.paint(BOLD, format_args!("{:<24}", rule.kind)),
            rule.summary
        )?;
    }
    Ok(())
}

pub fn answer(out: &mut impl Write, answer: &Answer, painter: Painter) -> io::Result<()> {
    if let Some(meaning) = &answer.meaning {
        writeln!(out, "{}", wrap("", meaning))?;
        if answer.rules.is_empty() {
            return Ok(());
        }
        writeln!(out)?;
    }
    if let [only] = answer.rules[..] {
        return describe(out, only, painter);
    }
    list(out, answer.rules.iter().copied(), painter)?;
    writeln!(
        out,
        "\n`tracer explain KIND` has the rule and the cures of each."
    )
}

fn describe(out: &mut impl Write, rule: &Rule, painter: Painter) -> io::Result<()> {
    writeln!(
        out,
        "{}: {}\n\n{}",
        painter.paint(BOLD, rule.kind),
        rule.summary,
        wrap("", rule.rule)
    )?;
    for (title, items) in [("What you see", rule.symptoms), ("Cures", rule.cures)] {
        writeln!(out, "\n{}", painter.paint(BOLD, title))?;
        items
            .iter()
            .try_for_each(|item| writeln!(out, "{}", wrap("  - ", item)))?;
    }
    writeln!(
        out,
        "\n{}\n  {}",
        painter.paint(BOLD, "To reproduce it, type in bash"),
        rule.example
    )
}

pub fn page(out: &mut impl Write) -> io::Result<()> {
    writeln!(
        out,
        "# Findings\n\n<!-- Made from tracer/core/src/findings/rules/ by `cargo xtask docs`. -->\n"
    )?;
    writeln!(
        out,
        "`tracer explain KIND` prints the same text. Type the examples in an interactive bash.\n"
    )?;
    writeln!(
        out,
        "## From symptom to finding\n\n| What you see | Finding |\n| --- | --- |"
    )?;
    for rule in RULES {
        rule.symptoms
            .iter()
            .try_for_each(|symptom| writeln!(out, "| {symptom} | [{0}](#{0}) |", rule.kind))?;
    }
    for rule in RULES {
        writeln!(
            out,
            "\n## {}\n\n**{}.**\n\n{}\n\n```sh\n{}\n```\n",
            rule.kind,
            rule.summary,
            wrap("", rule.rule),
            rule.example
        )?;
        rule.cures
            .iter()
            .try_for_each(|cure| writeln!(out, "{}", wrap("- ", cure)))?;
    }
    Ok(())
}

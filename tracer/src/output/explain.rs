//! What the rules say of themselves, for a terminal and for the manual.

use std::io::{self, Write};

use super::style::{BOLD, Painter, wrap};
use crate::findings::{RULES, Rule};

pub fn describe(out: &mut impl Write, rule: &Rule, painter: Painter) -> io::Result<()> {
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
        "# Findings\n\n<!-- Made from tracer/src/findings/ by `cargo xtask docs`. -->\n"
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

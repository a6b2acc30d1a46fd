use std::io::{self, Write};

use anyhow::Result;

use crate::{
    findings::{RULES, Rule},
    output::style::{BOLD, Painter, wrap},
};

/// Describe a kind of finding: its rule, a reproduction and the cures
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  tracer explain
  tracer explain background-stop")]
pub struct Args {
    /// The kind [default: list them all]
    #[arg(hide_possible_values = true)]
    #[arg(value_parser = clap::builder::PossibleValuesParser::new(RULES.iter().map(|rule| rule.kind)))]
    kind: Option<String>,
    /// Print the manual's page of findings
    #[arg(long, hide = true, conflicts_with = "kind")]
    markdown: bool,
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

fn page(out: &mut impl Write) -> io::Result<()> {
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

pub fn main(args: Args) -> Result<u8> {
    let (mut out, painter) = super::stdout();
    match RULES
        .iter()
        .find(|rule| Some(rule.kind) == args.kind.as_deref())
    {
        Some(rule) => describe(&mut out, rule, painter)?,
        None if args.markdown => page(&mut out)?,
        None => {
            for rule in RULES {
                writeln!(
                    out,
                    "{}  {}",
                    painter.paint(BOLD, format_args!("{:<24}", rule.kind)),
                    rule.summary
                )?;
            }
        }
    }
    out.flush()?;
    Ok(0)
}

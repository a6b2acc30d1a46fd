use std::io::Write;

use anyhow::Result;

use crate::{
    findings::RULES,
    output::{explain, style::BOLD},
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

pub fn main(args: Args) -> Result<u8> {
    let (mut out, painter) = super::stdout();
    match RULES
        .iter()
        .find(|rule| Some(rule.kind) == args.kind.as_deref())
    {
        Some(rule) => explain::describe(&mut out, rule, painter)?,
        None if args.markdown => explain::page(&mut out)?,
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

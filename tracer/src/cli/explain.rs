use std::io::Write;

use anyhow::{Result, bail};

use super::stdout::{self, WhenClosed};
use crate::{
    event::safe::Safe,
    findings::{RULES, lookup},
    output::explain,
};

/// Describe a kind of finding, a signal, an exit status or a message
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  tracer explain
  tracer explain background-stop
  tracer explain SIGTTIN
  tracer explain 143
  tracer explain \"tty input\"")]
pub struct Args {
    /// What you have seen [default: list all kinds]
    #[arg(value_name = "WHAT")]
    words: Vec<String>,
    /// Print the manual's page of findings
    #[arg(long, hide = true, conflicts_with = "words")]
    markdown: bool,
}

/// The nearest kind, and how many letters differ.
fn nearest(words: &str) -> Option<(usize, &'static str)> {
    RULES
        .iter()
        .map(|rule| (strsim::levenshtein(words, rule.kind), rule.kind))
        .min()
}

/// Its words would else match the texts of other kinds.
fn is_misspelt_kind(words: &str) -> bool {
    words.contains('-') && matches!(nearest(&words.to_lowercase()), Some((1..=2, _)))
}

fn suggestion(words: &str) -> String {
    match nearest(words) {
        Some((..=3, kind)) => format!("a similar value is {kind}"),
        _ => "`tracer explain` lists the kinds of finding".into(),
    }
}

pub fn main(args: Args) -> Result<u8> {
    let (mut out, painter) = stdout::open(WhenClosed::Finish);
    let words = args.words.join(" ");
    if args.markdown {
        explain::page(&mut out)?;
    } else if words.is_empty() {
        explain::list(&mut out, RULES, painter)?;
    } else if let Some(answer) = lookup::look_up(&words).filter(|_| !is_misspelt_kind(&words)) {
        explain::answer(&mut out, &answer, painter)?;
    } else {
        bail!(
            "nothing is known about \"{}\"; {}",
            Safe::text(&words),
            suggestion(&words)
        );
    }
    out.flush()?;
    Ok(0)
}

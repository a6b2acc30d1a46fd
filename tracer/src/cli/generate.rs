use std::{
    io::{self, Write},
    path::PathBuf,
};

use anyhow::Result;
use clap::CommandFactory;

use crate::schema;

/// Print or write the files that are made from the code
#[derive(clap::Subcommand)]
pub enum What {
    /// The JSON Schema of all JSON output
    Schema,
    /// Completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Man pages, into a directory
    Man { directory: PathBuf },
}

pub fn main(what: What) -> Result<u8> {
    let mut text = Vec::new();
    match what {
        What::Schema => writeln!(text, "{:#}", schema::generate())?,
        What::Completions { shell } => {
            clap_complete::generate(shell, &mut super::Cli::command(), "tracer", &mut text)
        }
        What::Man { directory } => clap_mangen::generate_to(super::Cli::command(), directory)?,
    }
    io::stdout().write_all(&text)?;
    Ok(0)
}

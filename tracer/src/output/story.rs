//! A process's story, as text.

use std::{io, sync::Arc};

use super::{
    io::Write,
    style::{self, BOLD, DIM, Painter, wrap},
};
use crate::{analysis::story::Story, findings::Finding};

pub fn write(
    out: &mut impl Write,
    painter: Painter,

    story: &Story,
    findings: &[Arc<Finding>],
) -> io::Result<()> {
    writeln!(out, "{}", painter.paint(BOLD, wrap("", &story.headline)))?;
    let mut date = None;
    for (time, step) in &story.steps {
        if date.replace(style::date(*time)) != date {
            writeln!(out, "  {}", painter.paint(DIM, style::date(*time)))?;
        }
        writeln!(
            out,
            "{}",
            wrap(&format!("  {}  ", style::clock(*time)), step)
        )?;
    }
    if !story.notes.is_empty() {
        writeln!(out, "{}", wrap("", &story.notes.join(" ")))?;
    }
    for finding in findings {
        writeln!(
            out,
            "\n{}\n{}\n{}",
            painter.paint(BOLD, finding.kind),
            wrap("  ", &finding.message),
            wrap("  hint: ", &finding.hint)
        )?;
    }
    Ok(())
}

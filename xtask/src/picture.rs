//! Draws the README's picture: the real view of a sample recording, as SVG.

use std::{
    fmt::Write,
    fs::File,
    io::{Read, Write as _},
    process::Command,
};

use anyhow::{Result, ensure};
use nix::pty::{Winsize, openpty};
use vt100::{Cell, Color, Parser};
use xshell::Shell;

const SAMPLE: &str = "samples/recordings/background_read.jsonl";
const ROWS: u16 = 22;
const COLUMNS: u16 = 96;
const CELL: (u16, u16) = (9, 19);
const PAPER: &str = "#1d2026";
const INK: &str = "#dcdfe4";

fn capture(shell: &Shell) -> Result<Parser> {
    let pty = openpty(
        Some(&Winsize {
            ws_row: ROWS,
            ws_col: COLUMNS,
            ws_xpixel: 0,
            ws_ypixel: 0,
        }),
        None,
    )?;
    let mut view = Command::new("setsid")
        .args([
            "--ctty",
            "--wait",
            "target/debug/tracer",
            "replay",
            "--ui",
            SAMPLE,
        ])
        .current_dir(shell.current_dir())
        .envs([("TERM", "xterm"), ("TZ", "UTC"), ("NO_COLOR", "")])
        .stdin(pty.slave.try_clone()?)
        .stdout(pty.slave)
        .spawn()?;
    let (mut master, mut parser, mut buffer) = (
        File::from(pty.master),
        Parser::new(ROWS, COLUMNS, 0),
        [0; 4096],
    );
    while !parser.screen().contents().contains("? help") {
        let length = master.read(&mut buffer)?;
        ensure!(length > 0, "the view ended early");
        parser.process(&buffer[..length]);
    }
    master.write_all(b"q")?;
    view.wait()?;
    Ok(parser)
}

fn look(cell: &Cell) -> (String, bool) {
    let colour = match cell.fgcolor() {
        _ if cell.inverse() => PAPER,
        Color::Idx(1) => "#f07178",
        Color::Idx(2) => "#98c379",
        Color::Idx(3) => "#e5c07b",
        Color::Idx(6) => "#56b6c2",
        _ if cell.dim() => "#8b929e",
        _ => INK,
    };
    (
        format!(
            "fill=\"{colour}\"{}",
            if cell.bold() {
                " font-weight=\"bold\""
            } else {
                ""
            }
        ),
        cell.inverse(),
    )
}

pub fn render(shell: &Shell) -> Result<String> {
    let (parser, (width, height)) = (capture(shell)?, CELL);
    let mut svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"-8 -8 {} {}\" font-family=\"DejaVu \
         Sans Mono, Menlo, Consolas, monospace\" font-size=\"15\" xml:space=\"preserve\">\n<rect \
         x=\"-8\" y=\"-8\" width=\"100%\" height=\"100%\" rx=\"6\" fill=\"{PAPER}\"/>\n",
        COLUMNS * width + 16,
        ROWS * height + 16
    );
    for row in 0..ROWS {
        let cells: Vec<_> = (0..COLUMNS)
            .filter_map(|column| parser.screen().cell(row, column))
            .collect();
        let (mut x, y) = (0, row * height);
        for run in cells.chunk_by(|left, right| look(left) == look(right)) {
            let ((attributes, inverse), length) = (look(run[0]), run.len() as u16 * width);
            let text: String = run
                .iter()
                .map(|cell| {
                    if cell.has_contents() {
                        cell.contents()
                    } else {
                        " "
                    }
                })
                .collect();
            if inverse {
                writeln!(
                    svg,
                    "<rect x=\"{x}\" y=\"{y}\" width=\"{length}\" height=\"{height}\" \
                     fill=\"{INK}\"/>"
                )?;
            }
            if !text.trim().is_empty() {
                let text = text
                    .replace('&', "&amp;")
                    .replace('<', "&lt;")
                    .replace(' ', "\u{a0}");
                writeln!(
                    svg,
                    "<text x=\"{x}\" y=\"{}\" textLength=\"{length}\" {attributes}>{text}</text>",
                    y + 14
                )?;
            }
            x += length;
        }
    }
    Ok(svg + "</svg>\n")
}

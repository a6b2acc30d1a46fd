//! Paints the view. Every state is a word as well as a colour.

use ratatui::{
    Frame,
    layout::{Constraint, Layout, Rect},
    style::{Color, Style, Stylize},
    text::{Line, Span},
    widgets::{Block, Borders, Clear, Paragraph},
};

use super::{
    board::Entry,
    keys::{HELP, LIVE_HELP, REPLAY_HELP},
    rows::Row,
    state::{Pane, State},
};
use crate::{
    analysis::story::Story,
    findings::{Severity, words},
    model::{self, Model},
    output::style::clock,
    text::safe::Safe,
    trace::Who,
};

fn colour(severity: Severity) -> Color {
    match severity {
        Severity::Info => Color::Cyan,
        Severity::Warning => Color::Yellow,
        Severity::Error => Color::Red,
    }
}

fn alert(word: &str) -> Span<'_> {
    word.yellow().bold()
}

/// `!` for the selected finding's culprit, and `*` for its subjects.
fn mark(state: &State, who: Who) -> &'static str {
    match state.selected_finding().map(|entry| &entry.finding) {
        Some(finding) if finding.culprit == Some(who) => "!",
        Some(finding) if finding.subjects.contains(&who) => "*",
        _ => " ",
    }
}

fn tree_line(state: &State, row: Row) -> Vec<Span<'static>> {
    let fold = if state.folded.contains(&row.id) && state.search.is_empty() {
        "+"
    } else {
        "-"
    };
    match row.parts(&state.tree) {
        (_, _, Some(process)) => {
            let word = match process.state {
                model::State::Running => "",
                model::State::Stopped => "STOPPED ",
                model::State::Zombie => "ZOMBIE ",
            };
            let inner = process
                .who
                .ns_pid
                .map_or_else(String::new, |inner| format!("({inner} inside) "));
            vec![
                "   ".into(),
                mark(state, process.who).red().bold(),
                format!("{} {inner}", process.who.pid).dim(),
                alert(word),
                process.command().into(),
            ]
        }
        (session, Some(group), _) => {
            let place = match session.place(group) {
                Some("foreground") => " FOREGROUND".green(),
                place => place
                    .map_or_else(String::new, |place| format!(" {place}"))
                    .dim(),
            };
            let orphaned = alert(if group.orphaned && group.pgid.0 != session.sid.0 {
                " ORPHANED"
            } else {
                ""
            });
            vec![
                format!(" {fold} group {}", group.pgid).into(),
                place,
                orphaned,
            ]
        }
        (session, ..) => {
            let tty = session.terminal_name();
            vec![
                format!("{fold} {tty}").bold(),
                format!("  session {}", session.sid).into(),
            ]
        }
    }
}

fn finding_line(entry: &Entry) -> Vec<Span<'static>> {
    let finding = &entry.finding;
    let times = if entry.count > 1 {
        format!(" x{}", entry.count)
    } else {
        String::new()
    };
    let culprit = finding
        .culprit
        .map_or_else(String::new, |culprit| format!(" {}", culprit.comm));
    let severity = format!(" {} ", finding.severity.name()[..1].to_uppercase());
    vec![
        clock(finding.time)[..8].to_owned().dim(),
        severity.fg(colour(finding.severity)).bold(),
        finding.kind.into(),
        format!("{times}{culprit}").dim(),
    ]
}

/// Draws the part of a list from `top` on, and formats no other.
fn list(
    frame: &mut Frame<'_>,
    area: Rect,
    range: std::ops::Range<usize>,
    cursor: Option<usize>,
    line: impl Fn(usize) -> Vec<Span<'static>>,
) {
    let lines = range.take(area.height.into()).map(|index| {
        let selected = cursor == Some(index);
        let spans = [Span::from(if selected { ">" } else { " " })]
            .into_iter()
            .chain(line(index));
        Line::from_iter(spans).style(if selected {
            Style::new().reversed()
        } else {
            Style::new()
        })
    });
    frame.render_widget(Paragraph::new(lines.collect::<Vec<_>>()), area);
}

/// The title, and paragraphs that each have a prefix and a text.
fn detail(state: &State, model: &Model) -> (String, Vec<(String, String)>) {
    let plain = |text: String| (String::new(), text);
    if let Some(Entry {
        finding, evidence, ..
    }) = state.selected_finding()
    {
        let root = state
            .findings
            .iter()
            .find(|entry| Some(entry.finding.id) == finding.follows);
        let mut text: Vec<_> = root
            .map(|root| plain(root.finding.message.clone()))
            .into_iter()
            .collect();
        text.push(plain(finding.message.clone()));
        text.extend(
            finding.incomplete.then(|| {
                plain("Events were lost around this, so its details may be wrong.".into())
            }),
        );
        text.push(("hint: ".into(), finding.hint.clone()));
        text.extend(evidence.iter().map(|line| ("  ".into(), line.clone())));
        let cause = finding
            .cause
            .map_or_else(String::new, |cause| format!(" ({cause})"));
        return (
            format!("{}: {}{cause}", finding.severity.name(), finding.kind),
            text,
        );
    }
    let Some((session, group, process)) =
        state.rows.get(state.row).map(|row| row.parts(&state.tree))
    else {
        return (
            "Why".into(),
            vec![plain("There is no process to show.".into())],
        );
    };
    if let Some(story) = process
        .and_then(|process| model.find(process.who))
        .map(|process| Story::new(model, process))
    {
        let mut text = vec![plain(story.headline)];
        text.extend(story.waits.into_iter().map(|link| ("- ".into(), link)));
        text.extend(story.hint.map(|hint| ("hint: ".into(), hint)));
        text.extend(
            story
                .steps
                .into_iter()
                .map(|step| (format!("{}  ", clock(step.time)), step.text)),
        );
        text.push(plain(story.notes.join(" ")));
        return ("Why".into(), text);
    }
    let about = match group {
        Some(group) => {
            let orphaned = if group.orphaned {
                " It is orphaned: no shell in its session can continue it."
            } else {
                ""
            };
            format!(
                "Group {} is one job, of {}.{orphaned}",
                group.pgid,
                words::count(group.processes.len() as u64, "member")
            )
        }
        None => format!(
            "Session {} has {}.",
            session.sid,
            words::count(session.groups.len() as u64, "group")
        ),
    };
    (
        "Why".into(),
        vec![
            plain(about),
            plain("Select a process to see its story.".into()),
        ],
    )
}

fn draw_detail(frame: &mut Frame<'_>, area: Rect, state: &mut State, model: &Model) {
    let (title, paragraphs) = detail(state, model);
    let wrap = |(prefix, text): &(String, String)| {
        let indent = " ".repeat(prefix.len());
        let options = textwrap::Options::new(area.width.max(20).into())
            .initial_indent(prefix)
            .subsequent_indent(&indent);
        let style = if prefix == "  " {
            Style::new().dim()
        } else {
            Style::new()
        };
        textwrap::wrap(text, options)
            .into_iter()
            .map(|line| Line::styled(line.into_owned(), style))
            .collect::<Vec<_>>()
    };
    let lines: Vec<_> = paragraphs.iter().flat_map(wrap).collect();
    let hidden = (lines.len() as u16).saturating_sub(area.height.saturating_sub(1));
    state.detail_scroll = state.detail_scroll.min(hidden);
    let more = Line::from(if hidden > state.detail_scroll {
        " J for more "
    } else {
        ""
    })
    .right_aligned();
    let block = Block::new()
        .borders(Borders::TOP)
        .title(format!(" {title} ").bold())
        .title(more);
    frame.render_widget(
        Paragraph::new(lines)
            .scroll((state.detail_scroll, 0))
            .block(block),
        area,
    );
}

fn draw_help(frame: &mut Frame<'_>, is_replay: bool) {
    let keys = (if is_replay { REPLAY_HELP } else { LIVE_HELP })
        .iter()
        .chain(HELP);
    let mut lines: Vec<_> = keys
        .map(|(key, what)| Line::from(vec![format!(" {key:<13}").bold(), (*what).into()]))
        .collect();
    lines.extend([
        Line::default(),
        " In the tree, ! is the culprit and * is affected.".into(),
        " I, W and E are info, warning and error.".into(),
    ]);
    let area = frame.area().centered(
        Constraint::Length(60),
        Constraint::Length(lines.len() as u16 + 2),
    );
    frame.render_widget(Clear, area);
    frame.render_widget(
        Paragraph::new(lines).block(Block::bordered().title(" Keys ")),
        area,
    );
}

/// The first row to show, so that `wanted` is on the screen and little else moves.
fn scroll(top: usize, wanted: usize, length: usize, height: usize) -> usize {
    top.min(length.saturating_sub(height))
        .clamp((wanted + 1).saturating_sub(height.max(1)), wanted)
}

pub fn draw(frame: &mut Frame<'_>, state: &mut State, model: &Model, status: &str) {
    let heights = [
        Constraint::Fill(1),
        Constraint::Length((frame.area().height * 2 / 5).min(16)),
        Constraint::Length(1),
    ];
    let [lists, below, bottom] = Layout::vertical(heights).areas(frame.area());
    let [left, right] = Layout::horizontal([
        Constraint::Fill(1),
        Constraint::Length((lists.width * 9 / 20).min(56)),
    ])
    .areas(lists);
    let focus = state.focus();
    let title = |text: String, pane| {
        if focus == pane {
            text.bold()
        } else {
            text.dim()
        }
    };
    let search = if state.typing || !state.search.is_empty() {
        format!("/{} ", Safe::text(&state.search))
    } else {
        String::new()
    };
    let tree = Block::new()
        .borders(Borders::TOP)
        .title(title(format!(" Sessions {search}"), Pane::Tree));
    let findings = Block::new()
        .borders(Borders::TOP | Borders::LEFT)
        .title(title(
            format!(" Findings: {} ", state.findings.len()),
            Pane::Findings,
        ));
    let (rows, entries) = (tree.inner(left), findings.inner(right));
    frame.render_widget(tree, left);
    frame.render_widget(findings, right);

    let is_marked = |row: &Row| {
        row.parts(&state.tree)
            .2
            .is_some_and(|process| mark(state, process.who) != " ")
    };
    let wanted = if focus == Pane::Tree {
        state.row
    } else {
        state.rows.iter().position(is_marked).unwrap_or(state.row)
    };
    state.top = scroll(state.top, wanted, state.rows.len(), rows.height.into());
    list(
        frame,
        rows,
        state.top..state.rows.len(),
        (focus == Pane::Tree).then_some(state.row),
        |index| tree_line(state, state.rows[index]),
    );
    let first = scroll(
        usize::MAX,
        state.finding,
        state.findings.len(),
        entries.height.into(),
    );
    list(
        frame,
        entries,
        first..state.findings.len(),
        (focus == Pane::Findings).then_some(state.finding),
        |index| finding_line(&state.findings[index]),
    );
    draw_detail(frame, below, state, model);

    let [status_area, keys_area] =
        Layout::horizontal([Constraint::Fill(1), Constraint::Length(9)]).areas(bottom);
    frame.render_widget(Paragraph::new(format!(" {status}")).reversed(), status_area);
    frame.render_widget(Paragraph::new("  ? help").reversed(), keys_area);
    if state.help {
        draw_help(frame, state.is_replay);
    }
}

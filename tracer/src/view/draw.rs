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
    detail::draw_detail,
    keys::{HELP, LIVE_HELP, REPLAY_HELP, TERMS},
    rows::{Item, Row},
    state::{Areas, Pane, Prompt, State},
};
use crate::{
    event::{Who, safe::Safe},
    findings::Severity,
    model::{self, Model},
    output::{
        style::clock,
        tree::{Group, Session},
    },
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

fn group_tags(session: &Session, group: &Group) -> Vec<Span<'static>> {
    let place = match session.place(group) {
        Some("foreground") => "FOREGROUND ".green(),
        place => place
            .map_or_else(String::new, |place| format!("{place} "))
            .dim(),
    };
    let is_news = group.orphaned && group.pgid.0 != session.sid.0;
    vec![place, alert(if is_news { "ORPHANED " } else { "" })]
}

fn pid(state: &State, who: Who) -> [Span<'static>; 2] {
    let inner = who
        .ns_pid
        .map_or_else(String::new, |inner| format!("({inner} inside) "));
    [
        mark(state, who).red().bold(),
        format!("{} {inner}", who.pid).dim(),
    ]
}

fn tree_line(state: &State, row: &Row) -> Vec<Span<'static>> {
    let fold = match row.has_children {
        false => " ",
        true if state.folded.contains(&row.id) && state.search.is_empty() => "+",
        true => "-",
    };
    let mut line = vec![format!("{}{fold}", " ".repeat(row.depth)).into()];
    let tree = &state.tree;
    match (row.session(tree), row.group(tree), row.process(tree)) {
        (Some(session), Some(group), Some(process)) => {
            line.extend(pid(state, process.who));
            line.push(alert(match process.state {
                model::State::Running => "",
                model::State::Stopped => "STOPPED ",
                model::State::Zombie => "ZOMBIE ",
            }));
            if group.processes.len() == 1 {
                line.extend(group_tags(session, group));
            }
            line.push(process.command().into());
        }
        (Some(session), Some(group), None) => {
            line.push(format!(" group {} ", group.pgid).into());
            line.extend(group_tags(session, group));
        }
        (Some(session), ..) => line.extend([
            format!(" {}", session.terminal_name()).bold(),
            format!("  session {}", session.sid).into(),
        ]),
        _ if let Item::Ended { who, command } = &row.item => {
            line.extend(pid(state, *who));
            line.extend([alert("ENDED "), command.clone().into()]);
        }
        _ => line.push(" no longer there".bold()),
    }
    line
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
    shift: u16,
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
    let lines: Vec<_> = lines.collect();
    let widths: Vec<_> = lines.iter().map(Line::width).collect();
    frame.render_widget(Paragraph::new(lines).scroll((0, shift)), area);
    for (row, width) in area.rows().zip(widths) {
        if shift > 0 {
            frame.render_widget(
                "…",
                Rect {
                    width: row.width.min(1),
                    ..row
                },
            );
        }
        if width > usize::from(area.width) + usize::from(shift)
            && let Some(last) = row.columns().next_back()
        {
            frame.render_widget("…", last);
        }
    }
}

fn draw_help(frame: &mut Frame<'_>, is_replay: bool) {
    let keys = (if is_replay { REPLAY_HELP } else { LIVE_HELP })
        .iter()
        .chain(HELP);
    let mut lines: Vec<_> = keys
        .map(|(key, what)| Line::from(vec![format!(" {key:<13}").bold(), (*what).into()]))
        .collect();
    lines.push(Line::default());
    lines.extend(TERMS.iter().map(|term| Line::from(format!(" {term}"))));
    let area = frame.area().centered(
        Constraint::Length(78),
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
    let search = if state.prompt == Some(Prompt::Search) || !state.search.is_empty() {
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
        row.who(&state.tree)
            .is_some_and(|who| mark(state, who) != " ")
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
        state.shift,
        |index| tree_line(state, &state.rows[index]),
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
        state.shift,
        |index| finding_line(&state.findings[index]),
    );
    state.areas = Areas {
        tree: rows,
        findings: entries,
        first_finding: first,
    };
    draw_detail(frame, below, state, model);
    let typed =
        (state.prompt == Some(Prompt::Time)).then(|| format!("go to: {}", Safe::text(&state.time)));
    let status = typed
        .as_deref()
        .or(state.complaint.as_deref())
        .unwrap_or(status);

    let [status_area, keys_area] =
        Layout::horizontal([Constraint::Fill(1), Constraint::Length(9)]).areas(bottom);
    frame.render_widget(Paragraph::new(format!(" {status}")).reversed(), status_area);
    frame.render_widget(Paragraph::new("  ? help").reversed(), keys_area);
    if state.help {
        draw_help(frame, state.is_replay);
    }
}

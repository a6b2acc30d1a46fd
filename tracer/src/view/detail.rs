//! The pane that explains what is selected.

use ratatui::{
    Frame,
    layout::Rect,
    style::{Style, Stylize},
    text::Line,
    widgets::{Block, Borders, Paragraph},
};

use super::{board::Entry, state::State};
use crate::{analysis::story::Story, model::Model, output::style::clock, words};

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
        text.extend(finding.context().into_iter().map(plain));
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
    let row = state.rows.get(state.row);
    let who = row.and_then(|row| row.who(&state.tree));
    if let (Some(who), Some(events)) = (who, &state.events) {
        let lines = events.iter().map(|line| plain(line.clone()));
        return (format!("Events of {who}, latest first"), lines.collect());
    }
    if let Some(process) = who.and_then(|who| model.find(who)) {
        let story = Story::new(model, process);
        let mut text = vec![plain(story.headline)];
        text.extend(story.waits.into_iter().map(|link| ("- ".into(), link)));
        text.extend(story.hint.map(|hint| ("hint: ".into(), hint)));
        text.extend(
            story
                .steps
                .into_iter()
                .map(|step| (format!("{}  ", clock(step.time)), step.text)),
        );
        text.push(plain(
            story.notes.all().cloned().collect::<Vec<_>>().join(" "),
        ));
        return ("Why".into(), text);
    }
    let Some(session) = row.and_then(|row| row.session(&state.tree)) else {
        return ("Why".into(), vec![plain("No process is selected.".into())]);
    };
    let about = match row.and_then(|row| row.group(&state.tree)) {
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

pub fn draw_detail(frame: &mut Frame<'_>, area: Rect, state: &mut State, model: &Model) {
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

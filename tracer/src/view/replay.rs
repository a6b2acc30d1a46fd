//! The view over a recording, which steps through it in both directions.

use std::{path::Path, pin::pin, time::Duration};

use anyhow::{Result, ensure};

use super::{
    draw::draw,
    keys::{self, Action},
    screen::{self, Input, Screen},
    state::{Pane, State},
    timeline::{Cursor, Timeline},
};
use crate::{
    analysis::Analysis,
    driver::{live, replay},
    options::window::Window,
};

async fn browse(timeline: &Timeline, analysis: &Analysis, routine: bool) -> Result<()> {
    let mut screen = Screen::open()?;
    let mut state = State::new(true, routine);
    let mut stop = pin!(live::termination()?);
    let mut cursor = Cursor {
        position: 0,
        model: timeline
            .checkpoints
            .first()
            .map(|(_, model)| model.clone())
            .unwrap_or_default(),
    };
    let first_finding = timeline.target(0, Action::StepFinding { forward: true }, routine);
    timeline.seek(
        &mut cursor,
        first_finding
            .or(timeline.stops.first().copied())
            .unwrap_or(0),
    );
    let mut board = timeline.board(cursor.position);
    loop {
        let drawn = screen.is_ready();
        if drawn {
            state.update(&cursor.model, &board, |process| analysis.selects(process));
            state.update_events(timeline.events[..cursor.position].iter().rev());
            screen.wants_mouse = state.mouse;
            let status = timeline.status(cursor.position);
            screen.draw(|frame| draw(frame, &mut state, &cursor.model, &status))?;
        }
        let hidden = !screen.is_shown();
        let input = tokio::select! {
            () = &mut stop => Input::Closed,
            () = screen::lost(), if hidden => Input::Closed,
            input = screen.input() => input?,
            () = tokio::time::sleep(Duration::from_millis(5)), if !drawn => Input::Redraw,
        };
        let pressed = match input {
            Input::Closed => return Ok(()),
            Input::Redraw => continue,
            Input::Keys(pressed) => pressed,
        };
        for key in pressed {
            match keys::handle(&mut state, &key) {
                Some(Action::Quit) => return Ok(()),
                Some(Action::Suspend) => screen.suspend(true),
                Some(Action::Jump) => match timeline.position_at(&state.time) {
                    Ok(to) => {
                        timeline.seek(&mut cursor, to);
                        board = timeline.board(to);
                    }
                    Err(complaint) => state.complaint = Some(complaint),
                },
                Some(action)
                    if let Some(to) = timeline.target(cursor.position, action, state.routine) =>
                {
                    timeline.seek(&mut cursor, to);
                    board = timeline.board(to);
                    if let Action::StepFinding { .. } = action {
                        state.pane = Pane::Findings;
                        state.finding = usize::MAX - 1;
                        state.detail_scroll = 0;
                    }
                }
                _ => {}
            }
            state.update(&cursor.model, &board, |process| analysis.selects(process));
        }
    }
}

pub fn show(path: &Path, window: &Window, analysis: &mut Analysis, routine: bool) -> Result<()> {
    ensure!(
        screen::is_available(),
        "--ui needs a terminal; without it, replay prints lines"
    );
    let mut timeline = Timeline::default();
    replay::analyse(path, window, true, analysis, &mut timeline)?;
    live::runtime()?.block_on(browse(&timeline, analysis, routine))
}

//! What each key does.

use terminput::{KeyCode, KeyEvent, KeyModifiers};

use super::state::{Pane, State};

const PAGE: isize = 10;
const LONGEST_SEARCH: usize = 256;

pub const HELP: &[(&str, &str)] = &[
    ("Up Down j k", "select; PgUp, PgDn, g and G go further"),
    ("Tab", "switch between the tree and the findings"),
    ("Enter Space", "fold or unfold a session or a group"),
    ("J K", "scroll the explanation below"),
    ("/", "search by command or pid; Esc clears"),
    ("a", "show or hide routine findings"),
    ("Ctrl-Z", "suspend"),
    ("q Ctrl-C", "quit"),
];
pub const LIVE_HELP: &[(&str, &str)] = &[("p", "pause the view; collection goes on")];
pub const REPLAY_HELP: &[(&str, &str)] = &[
    ("Left Right", "one event back or forward"),
    ("N n", "the previous or the next finding"),
    ("Home End", "the start or the end"),
];

/// What a key asks of the view's owner.
#[derive(Clone, Copy, PartialEq)]
pub enum Action {
    Quit,
    Suspend,
    Pause,
    StepEvent(isize),
    StepFinding { forward: bool },
}

fn type_search(state: &mut State, key: KeyCode) {
    match key {
        KeyCode::Char(character) if state.search.len() < LONGEST_SEARCH => {
            state.search.push(character)
        }
        KeyCode::Backspace => _ = state.search.pop(),
        KeyCode::Esc => (state.typing, state.search) = (false, String::new()),
        KeyCode::Enter | KeyCode::Up | KeyCode::Down => state.typing = false,
        _ => {}
    }
    state.relist();
    state.row = state
        .rows
        .iter()
        .position(|row| row.parts(&state.tree).2.is_some())
        .filter(|_| !state.search.is_empty())
        .unwrap_or(state.row);
}

pub fn press(state: &mut State, key: KeyEvent) -> Option<Action> {
    let control = key.modifiers.contains(KeyModifiers::CTRL);
    match key.code {
        KeyCode::Char('c') if control => return Some(Action::Quit),
        KeyCode::Char('z') if control => return Some(Action::Suspend),
        // The only way to test that a panic restores the terminal.
        #[cfg(debug_assertions)]
        KeyCode::F(12) => panic!("F12 panics in a debug build"),
        _ if control => {}
        _ if state.help => state.help = false,
        code if state.typing => type_search(state, code),
        KeyCode::Char('q') => return Some(Action::Quit),
        KeyCode::Char('p') => return Some(Action::Pause),
        KeyCode::Left | KeyCode::Char('h') => return Some(Action::StepEvent(-1)),
        KeyCode::Right | KeyCode::Char('l') => return Some(Action::StepEvent(1)),
        KeyCode::Home if state.is_replay => return Some(Action::StepEvent(isize::MIN)),
        KeyCode::End if state.is_replay => return Some(Action::StepEvent(isize::MAX)),
        KeyCode::Char(letter @ ('n' | 'N')) => {
            return Some(Action::StepFinding {
                forward: letter == 'n',
            });
        }
        KeyCode::Up | KeyCode::Char('k') => state.step(-1),
        KeyCode::Down | KeyCode::Char('j') => state.step(1),
        KeyCode::PageUp => state.step(-PAGE),
        KeyCode::PageDown => state.step(PAGE),
        KeyCode::Home | KeyCode::Char('g') => state.step(isize::MIN),
        KeyCode::End | KeyCode::Char('G') => state.step(isize::MAX),
        KeyCode::Char('J') => state.detail_scroll = state.detail_scroll.saturating_add(2),
        KeyCode::Char('K') => state.detail_scroll = state.detail_scroll.saturating_sub(2),
        KeyCode::Tab => {
            state.pane = if state.focus() == Pane::Tree {
                Pane::Findings
            } else {
                Pane::Tree
            };
            state.detail_scroll = 0;
        }
        KeyCode::Enter | KeyCode::Char(' ') => state.toggle_fold(),
        KeyCode::Char('/') => {
            (state.typing, state.pane, state.search) = (true, Pane::Tree, String::new())
        }
        KeyCode::Esc => type_search(state, KeyCode::Esc),
        KeyCode::Char('a') => state.routine = !state.routine,
        KeyCode::Char('?') | KeyCode::F(1) => state.help = true,
        _ => {}
    }
    None
}

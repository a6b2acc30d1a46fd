//! What each key, and the mouse, does.

use ratatui::layout::Position;
use terminput::{
    Event, KeyCode, KeyEvent, KeyModifiers, MouseButton, MouseEvent, MouseEventKind,
    ScrollDirection,
};

use super::state::{Areas, Pane, Prompt, State};

const PAGE: isize = 10;
const LONGEST_SEARCH: usize = 256;

const SIDEWAYS: u16 = 12;

pub const HELP: &[(&str, &str)] = &[
    ("Up Down j k", "select; PgUp, PgDn, g and G go further"),
    ("Tab", "switch between the tree and the findings"),
    ("Enter Space", "fold or unfold"),
    (
        "J K  < >",
        "scroll the explanation; scroll the lists sideways",
    ),
    (
        "/",
        "search by command or pid, also what has ended; Esc clears",
    ),
    (
        "e",
        "show the selected process's events, or its story again",
    ),
    ("a", "show or hide routine findings"),
    (
        "m",
        "mouse off or on; to copy text, turn it off or hold Shift",
    ),
    ("q  Ctrl-Z", "quit; suspend"),
];
pub const LIVE_HELP: &[(&str, &str)] = &[("p", "pause the view; collection goes on")];
pub const REPLAY_HELP: &[(&str, &str)] = &[
    (
        "Left Right",
        "one event back or forward; Home and End go all the way",
    ),
    ("N n", "the previous or the next finding"),
    ("t", "go to a time, such as 14:02:11 or 1.5s"),
];
pub const TERMS: &[&str] = &[
    "A session is what one login or terminal has started.",
    "A group is one job in it, such as a pipeline, and is signalled as a whole.",
    "The foreground is the one group that gets the keys, Ctrl-C and Ctrl-Z.",
    "An orphaned group has no shell left to continue it.",
    "In the tree, ! is the culprit and * is affected.",
    "I, W and E are info, warning and error.",
];

/// What a key asks of the view's owner.
#[derive(Clone, Copy, PartialEq)]
pub enum Action {
    Quit,
    Suspend,
    Pause,
    /// To the time that has been typed.
    Jump,
    StepEvent(isize),
    StepFinding {
        forward: bool,
    },
}

fn type_in(state: &mut State, prompt: Prompt, key: KeyCode) -> Option<Action> {
    let text = if prompt == Prompt::Search {
        &mut state.search
    } else {
        &mut state.time
    };
    match key {
        KeyCode::Char(character) if text.len() < LONGEST_SEARCH => text.push(character),
        KeyCode::Backspace => _ = text.pop(),
        KeyCode::Esc => {
            text.clear();
            state.prompt = None;
        }
        KeyCode::Enter | KeyCode::Up | KeyCode::Down => state.prompt = None,
        _ => {}
    }
    state.is_search_new = prompt == Prompt::Search && !state.search.is_empty();
    (prompt == Prompt::Time && key == KeyCode::Enter).then_some(Action::Jump)
}

fn point(state: &mut State, mouse: MouseEvent) {
    const WHEEL: isize = 3;
    let by = match mouse.kind {
        MouseEventKind::Scroll(ScrollDirection::Up) => -WHEEL,
        MouseEventKind::Scroll(ScrollDirection::Down) => WHEEL,
        MouseEventKind::Down(MouseButton::Left) => 0,
        _ => return,
    };
    state.help = false;
    let at = Position::new(mouse.column, mouse.row);
    let Areas {
        tree,
        findings,
        first_finding,
    } = state.areas;
    let (pane, pointed, selected) = if tree.contains(at) {
        (
            Pane::Tree,
            state.top + usize::from(at.y - tree.y),
            state.row,
        )
    } else if findings.contains(at) && !state.findings.is_empty() {
        (
            Pane::Findings,
            first_finding + usize::from(at.y - findings.y),
            state.finding,
        )
    } else {
        state.detail_scroll = state.detail_scroll.saturating_add_signed(by as i16);
        return;
    };
    state.pane = pane;
    state.step(if by == 0 {
        pointed as isize - selected as isize
    } else {
        by
    });
}

pub fn handle(state: &mut State, input: &Event) -> Option<Action> {
    state.complaint = None;
    match input {
        Event::Key(key) => return press(state, *key),
        Event::Mouse(mouse) => point(state, *mouse),
        _ => {}
    }
    None
}

fn press(state: &mut State, key: KeyEvent) -> Option<Action> {
    let control = key.modifiers.contains(KeyModifiers::CTRL);
    match key.code {
        KeyCode::Char('c') if control => return Some(Action::Quit),
        KeyCode::Char('z') if control => return Some(Action::Suspend),
        // The only way to test that a panic restores the terminal.
        #[cfg(debug_assertions)]
        KeyCode::F(12) => panic!("F12 panics in a debug build"),
        _ if control => {}
        _ if state.help => state.help = false,
        code if let Some(prompt) = state.prompt => return type_in(state, prompt, code),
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
            state.prompt = Some(Prompt::Search);
            state.pane = Pane::Tree;
            state.search.clear();
        }
        KeyCode::Char('t') if state.is_replay => {
            state.prompt = Some(Prompt::Time);
            state.time.clear();
        }
        KeyCode::Esc => state.search.clear(),
        KeyCode::Char('<') => state.shift = state.shift.saturating_sub(SIDEWAYS),
        KeyCode::Char('>') => state.shift = state.shift.saturating_add(SIDEWAYS),
        KeyCode::Char('e') => {
            state.events = state.events.is_none().then(Vec::new);
            state.pane = Pane::Tree;
            state.detail_scroll = 0;
        }
        KeyCode::Char('m') => state.mouse = !state.mouse,
        KeyCode::Char('a') => state.routine = !state.routine,
        KeyCode::Char('?') | KeyCode::F(1) => state.help = true,
        _ => {}
    }
    None
}

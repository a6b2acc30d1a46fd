use std::{thread::sleep, time::Duration};

use crate::kit::*;

samples! { "dead-terminal-spin":
    reader_takes_the_end_for_no_input => ["warning dead-terminal-spin game > game"],
    reader_gives_up => [],
}

/// Returns whether the reader is still at it.
fn close_under_reader(gives_up: bool) -> bool {
    let (terminal, ready) = (Terminal::new(), Cue::new());
    let game = terminal.leader("game", || {
        ignore(&[SIGHUP]);
        ready.give();
        while read_terminal().is_ok_and(|length| length > 0) || !gives_up {
            sleep(Duration::from_millis(5));
        }
    });
    ready.wait();
    terminal.close();
    outlast_grace();
    !has_ended(game)
}

fn reader_takes_the_end_for_no_input() {
    let cured = cure("exit when a read returns 0");
    assert_eq!(close_under_reader(cured), !cured);
}

fn reader_gives_up() {
    assert!(!close_under_reader(true));
}

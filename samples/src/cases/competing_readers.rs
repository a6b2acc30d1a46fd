use crate::kit::*;

samples! { "competing-readers":
    parent_reads_beside_its_editor => ["warning competing-readers parent > editor"],
    parent_reads_before_and_after_its_editor => [],
}

const KEYS: usize = 16;

/// Presses one key at a time. `is_parents` says who is first in the queue for each. Returns how
/// many the editor got.
fn share_keys(is_parents: impl Fn(usize) -> bool) -> usize {
    let terminal = Terminal::new();
    let asked = [(); KEYS].map(|()| Cue::new());
    let got = [(); KEYS].map(|()| Cue::new());
    let take = |as_parent: bool| {
        for key in (0..KEYS).filter(|key| is_parents(*key) == as_parent) {
            asked[key].wait();
            assert_eq!(read_terminal(), Ok(1));
            got[key].give();
        }
        rest();
    };
    let ready = Cue::new();
    let parent = terminal.leader("parent", || {
        set_modes(LocalFlags::ICANON, false).unwrap();
        until_named(spawn("editor", || take(false)), "editor");
        ready.give();
        take(true);
    });
    ready.wait();
    let press = |key: &usize| {
        asked[*key].give();
        terminal.press("x");
        got[*key].wait() != parent
    };
    let count = (0..KEYS).filter(press).count();
    outlast_moment();
    count
}

fn parent_reads_beside_its_editor() {
    let cured = cure("stop reading the terminal");
    assert_eq!(share_keys(|key| !cured && key % 2 == 0) == KEYS, cured);
}

fn parent_reads_before_and_after_its_editor() {
    assert_eq!(share_keys(|key| !(4..12).contains(&key)), 8);
}

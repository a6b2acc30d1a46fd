//! The full-screen view, on a real pty.

use ::samples::kit;

use crate::support::{screen::Screen, *};

fn open(sample: &str) -> Screen {
    let mut command = tracer(&["replay", "--ui"]);
    command.arg(recording(sample)).env("NO_COLOR", "1");
    let screen = Screen::start(command);
    screen.until_shown("? help");
    screen
}

/// Without what changes when the samples are recorded afresh: times, durations and event numbers.
fn picture(screen: &Screen) -> String {
    let is_steady = |line: &&str| !line.contains(" ms ") && !line.contains("? help");
    let lines = screen.parser().screen().rows(0, 80).collect::<Vec<_>>();
    let lines = lines
        .iter()
        .map(|line| line.trim_end())
        .filter(is_steady)
        .map(|line| line.replace(|digit: char| digit.is_ascii_digit(), "0"));
    lines.collect::<Vec<_>>().join("\n")
}

#[test]
fn screens() {
    let screen = open("background_read");
    insta::assert_snapshot!(
        "finding",
        picture(&screen)
            .lines()
            .take(16)
            .collect::<Vec<_>>()
            .join("\n")
    );
    screen.press("/compiler\r");
    screen.until_shown(") is stopped");
    insta::assert_snapshot!(
        "search",
        picture(&screen)
            .lines()
            .take(17)
            .collect::<Vec<_>>()
            .join("\n")
    );
    screen.press("?");
    screen.until_shown("info, warning and error");
    assert_has(
        &screen.text(),
        &[
            "one event back or forward",
            "A session is",
            "The foreground is",
        ],
    );
    assert!(!screen.raw().contains("[38;5;"), "NO_COLOR is honoured");
}

#[test]
fn stepping_changes_the_tree_both_ways() {
    let screen = open("background_read");
    let stopped = |count: usize| {
        wait_for("the tree", || {
            (screen.text().matches("STOPPED").count() == count).then_some(())
        })
    };
    stopped(3);
    screen.press("\x1b[D");
    stopped(2);
    screen.press("\x1b[H");
    screen.until_shown("Findings: 0");
    screen.press("n");
    stopped(3);
    screen.press("\tgjj ");
    screen.until_shown("+ group");
    stopped(0);
}

#[test]
fn it_follows_a_resize() {
    let screen = open("orphan");
    for (rows, columns) in [(5, 20), (40, 120)] {
        screen.resize(rows, columns);
        wait_for("the status line", || {
            screen
                .parser()
                .screen()
                .rows(0, columns)
                .last()
                .filter(|line| line.contains("? help") && line.len() > usize::from(columns) - 3)
        });
    }
}

#[test]
#[ignore = "needs root"]
fn its_own_job_control_gives_another_tracer_nothing_to_report() {
    let home = Scratch::new();
    let mut screen = Screen::shell(&["dash", "-i"], home.dir());
    let mut judge = Watch::start(screen.child.pid(), &[]);
    // dash restores no modes, so what is found afterwards is what the view left.
    let modes = screen.modes();
    let in_view = |screen: &Screen, wanted: bool| {
        wait_for("the view", || {
            (screen.parser().screen().alternate_screen() == wanted).then_some(())
        })
    };
    let back_in_shell = |screen: &mut Screen| {
        in_view(screen, false);
        screen.until_in_front(screen.child.pid());
        screen.run("true");
        assert!(screen.modes() == modes && !screen.parser().screen().hide_cursor());
    };
    for ending in ["q", "\x03", "SIGTERM", "\x1b[24~"] {
        screen.press("tracer watch --uid 43214\n");
        in_view(&screen, true);
        let view = screen.find("tracer");
        if ending == "q" {
            screen.press("\x1a");
            kit::until_stopped(view);
            back_in_shell(&mut screen);
            screen.run("bg");
            screen.run("true");
            assert!(!kit::is_stopped(view));
            screen.press("fg\n");
            in_view(&screen, true);
        }
        screen.until_shown("? help");
        if ending == "SIGTERM" {
            kill(view, Signal::SIGTERM).unwrap()
        } else {
            screen.press(ending)
        }
        kit::until_ended(view);
        back_in_shell(&mut screen);
    }
    assert_has(&screen.raw(), &["F12 panics"]);
    kit::outlast_grace();
    assert_eq!(briefs(&judge.stop()), [""; 0]);
}

#[test]
#[ignore = "needs root"]
fn the_live_view_pauses_and_is_still_when_nothing_happens() {
    let home = Scratch::new();
    let mut work = Screen::bash(home.dir());
    let view = Screen::start(tracer(&["watch", "--tty", &work.tty]));
    view.until_shown("FOREGROUND");
    view.press("p");
    view.until_shown("PAUSED");
    work.run("(exec -a $'\\e[2Jcat' cat) &");
    kit::until_stopped(work.find("cat"));
    wait_for("the count of events", || {
        (!view.text().contains(" 3 events")).then_some(())
    });
    assert!(!view.text().contains("STOPPED"));
    view.press("p");
    view.until_shown("hint:");
    assert_has(
        &view.text(),
        &[r"STOPPED background \x1b[2Jcat", "W background-stop"],
    );
    wait_for(
        "the view to write nothing for longer than its rate's window",
        || {
            let written = view.raw().len();
            kit::outlast_grace();
            (view.raw().len() == written).then_some(())
        },
    );
}

#[test]
fn an_ended_process_can_be_found_with_its_events() {
    let screen = open("background_read");
    screen.press("\x1b[F/reader\r");
    screen.until_shown("ENDED [reader]");
    screen.until_shown("died of SIGKILL");
    screen.press("e");
    screen.until_shown("Events of reader");
    screen.until_shown("SIGTTIN");
}

#[test]
fn it_jumps_to_a_time_and_scrolls_sideways() {
    let screen = open("background_read");
    screen.until_shown("…");
    screen.press(">>");
    screen.until_shown("sample background_read");
    screen.press("<<tnonsense\r");
    screen.until_shown("expected a time");
    screen.press("t0s\r");
    screen.until_shown("Findings: 0");
}

#[test]
fn the_mouse_selects_and_can_be_turned_off() {
    use vt100::MouseProtocolMode::{None, PressRelease};

    let mut screen = open("background_read");
    let until_mouse = |screen: &Screen, mode| {
        wait_for("the mouse", || {
            (screen.parser().screen().mouse_protocol_mode() == mode).then_some(())
        })
    };
    until_mouse(&screen, PressRelease);
    let row = screen
        .parser()
        .screen()
        .rows(0, 80)
        .position(|line| line.contains("[compiler]"))
        .unwrap();
    screen.press(&format!("\x1b[<0;9;{}M", row + 1));
    screen.until_shown("is stopped by SIGTTIN after");
    screen.press("m");
    until_mouse(&screen, None);
    screen.press("m");
    until_mouse(&screen, PressRelease);
    screen.press("q");
    screen.child.wait();
    until_mouse(&screen, None);
}

#[test]
#[ignore = "needs root"]
fn a_live_process_shows_what_it_waits_for() {
    let shell = Guarded::spawn(command("sh").args(["-c", "sleep 600; true"]));
    kit::until_waiting(shell.pid());
    let view = Screen::start(tracer(&["watch", "--pid", &shell.pid().to_string()]));
    view.until_shown("? help");
    view.press("/true\r");
    view.until_shown("waits for its child");
}

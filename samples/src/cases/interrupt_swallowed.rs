use crate::kit::*;

samples! { "interrupt-swallowed":
    tool_exits_in_place_of_dying => ["info interrupt-swallowed tool > script"],
    tool_returns_to_the_prompt => [],
}

fn tool(ready: Cue, dies: bool) {
    catch(&[SIGINT]);
    ready.give();
    until_caught(SIGINT, 1);
    if dies {
        default(&[SIGINT]);
        raise(SIGINT).unwrap();
    }
    exit(1);
}

/// The script decides as bash does.
fn tool_exits_in_place_of_dying() {
    let cured = cure("raise it again");
    let ready = Cue::new();
    let terminal = in_shell(|| {
        foreground("script", || {
            catch(&[SIGINT]);
            if let WaitStatus::Exited(..) = reap(spawn("tool", || tool(ready, cured))) {
                reap(idler("next"));
            }
        });
    });
    ready.wait();
    let script = find("script");
    terminal.press("\x03");
    if cured {
        return until_ended(script);
    }
    find("next");
    outlast_grace();
}

fn tool_returns_to_the_prompt() {
    let (terminal, ready) = (Terminal::new(), Cue::new());
    terminal.shell(|| {
        reap(foreground("tool", || tool(ready, false)));
        reap(foreground("next", || rest()));
    });
    ready.wait();
    terminal.press("\x03");
    find("next");
    outlast_grace();
}

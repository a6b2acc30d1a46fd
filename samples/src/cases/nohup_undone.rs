use crate::kit::*;

samples! { "nohup-undone":
    handler_undoes_nohup => ["warning nohup-undone trainer > trainer"],
    nohup_holds => [],
}

fn hang_up_under_nohup(program: &[&str], name: &str) -> Pid {
    in_shell(|| {
        background("nohup", || {
            ignore(&[SIGHUP]);
            exec(program);
        });
    });
    let job = find(name);
    kill(job, SIGHUP).unwrap();
    job
}

fn handler_undoes_nohup() {
    until_ended(hang_up_under_nohup(&["sample", crate::TRAINER], "trainer"));
}

fn nohup_holds() {
    assert!(!has_ended(hang_up_under_nohup(&["sleep", "600"], "sleep")));
}

/// What a runtime does: it handles SIGHUP without looking at what it inherited.
pub fn trainer() {
    catch(&[SIGHUP]);
    rename("trainer");
    until_caught(SIGHUP, 1);
    exit(1);
}

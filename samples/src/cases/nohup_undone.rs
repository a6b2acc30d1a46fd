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
    send(job, SIGHUP);
    job
}

fn handler_undoes_nohup() {
    if cure("leave SIGHUP alone") {
        return assert!(!has_ended(hang_up_under_nohup(
            &["sample", crate::ROLE, "careful"],
            "careful"
        )));
    }
    until_ended(hang_up_under_nohup(
        &["sample", crate::ROLE, "trainer"],
        "trainer",
    ));
}

fn nohup_holds() {
    assert!(!has_ended(hang_up_under_nohup(&["sleep", "600"], "sleep")));
}

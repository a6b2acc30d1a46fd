use super::*;

const KIND: &str = "terminal-io-error";

fn reader_that_ignores_sigttin() -> (Scene, Pid) {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let reader = scene.job(shell, "cat");
    scene.ignore(reader, Signal::SIGTTIN);
    (scene, reader)
}

#[test]
fn a_background_read_fails() {
    let (mut scene, reader) = reader_that_ignores_sigttin();
    scene.event(
        reader,
        "io-error",
        json!({"handling": "ignored", "orphaned": false}),
    );
    assert_finds(
        scene,
        (
            KIND,
            Some("ttin-ignored"),
            Some(reader),
            vec![reader],
            Warning,
        ),
    );
}

#[test]
fn the_terminal_has_been_closed() {
    let (mut scene, reader) = reader_that_ignores_sigttin();
    scene.event(
        reader,
        "io-error",
        json!({"handling": "ignored", "closed": true}),
    );
    assert_silent(scene, KIND);
}

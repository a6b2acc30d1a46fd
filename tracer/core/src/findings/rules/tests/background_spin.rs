use super::*;

const KIND: &str = "background-spin";

fn reader_catches_sigttin(rounds: usize) -> (Scene, Pid) {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let reader = scene.job(shell, "reader");
    scene.catch(reader, Signal::SIGTTIN);
    for _ in 0..rounds {
        scene.cause(reader, reader, Signal::SIGTTIN, Origin::BackgroundRead);
        scene.deliver(reader, Signal::SIGTTIN);
    }
    (scene, reader)
}

#[test]
fn a_read_restarts_eight_times() {
    let (scene, reader) = reader_catches_sigttin(8);
    assert_finds(scene, (KIND, None, Some(reader), vec![reader], Error));
}

#[test]
fn a_reader_gives_up_after_seven_tries() {
    let (mut scene, reader) = reader_catches_sigttin(7);
    scene.exit(reader, 1);
    assert_silent(scene, KIND);
}

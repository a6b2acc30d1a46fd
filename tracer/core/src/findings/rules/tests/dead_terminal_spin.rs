use super::*;

const KIND: &str = "dead-terminal-spin";

fn reader_of_a_closed_terminal(reads: usize) -> (Scene, Pid) {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let reader = scene.job(shell, "reader");
    scene.exit(shell, 0);
    for _ in 0..reads {
        scene.event(reader, "read", json!({"outcome": "closed"}));
        scene.pass(Span::millis(50));
    }
    (scene, reader)
}

#[test]
fn a_reader_tries_for_a_second() {
    let (scene, reader) = reader_of_a_closed_terminal(20);
    assert_finds(scene, (KIND, None, Some(reader), vec![reader], Warning));
}

#[test]
fn a_reader_finds_out_and_lives_on() {
    let (scene, _) = reader_of_a_closed_terminal(3);
    assert_silent(scene, KIND);
}

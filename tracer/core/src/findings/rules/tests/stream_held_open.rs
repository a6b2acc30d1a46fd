use super::*;

const KIND: &str = "stream-held-open";

/// A script reads the output of a command, which has started a helper.
fn substitution() -> (Scene, [Pid; 3]) {
    let mut scene = Scene::new();
    let script = scene.daemon("sh build.sh");
    let command = scene.fork(script);
    scene.redirect(command, 1, Stream::Pipe(7));
    scene.exec(command, "start-helper");
    let helper = scene.spawn(command, "helper");
    (scene, [script, command, helper])
}

fn inspect(scene: &mut Scene, reader: Pid, writers: &[Pid]) {
    let input = json!({"descriptor": 3, "channel": "pipe:7", "read": true});
    let output = json!({"descriptor": 1, "channel": "pipe:7", "write": true});
    let mut processes = vec![(
        reader,
        json!({"waits": [{"call": "read", "ends": [input]}]}),
    )];
    processes.extend(
        writers
            .iter()
            .map(|writer| (*writer, json!({"holds": [output]}))),
    );
    scene.pass(GRACE);
    scene.inspect("rule", &processes);
}

#[test]
fn only_the_leftover_holds_the_pipe() {
    let (mut scene, [script, command, helper]) = substitution();
    scene.exit(command, 0);
    inspect(&mut scene, script, &[helper]);
    assert_finds(scene, (KIND, None, Some(helper), vec![script], Warning));
}

#[test]
fn a_rightful_writer_is_still_at_work() {
    let (mut scene, [script, command, helper]) = substitution();
    let writer = scene.fork(script);
    scene.redirect(writer, 1, Stream::Pipe(7));
    scene.exec(writer, "slow-writer");
    scene.exit(command, 0);
    inspect(&mut scene, script, &[helper, writer]);
    assert_silent(scene, KIND);
}

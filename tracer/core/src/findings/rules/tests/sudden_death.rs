use super::*;

const KIND: &str = "sudden-death";

#[test]
fn a_program_crashes() {
    let mut scene = Scene::new();
    let program = scene.daemon("program");
    scene.signal(program, Signal::SIGSEGV, Origin::Kernel, json!({}));
    scene.deliver(program, Signal::SIGSEGV);
    scene.die(program, Signal::SIGSEGV);
    assert_finds(
        scene,
        (KIND, Some("crash"), Some(program), vec![program], Warning),
    );
}

#[test]
fn init_exits_while_its_child_shuts_down() {
    let mut scene = Scene::new();
    let runtime = scene.daemon("containerd");
    let init = scene.fork_init(runtime);
    scene.exec(init, "entrypoint");
    let app = scene.spawn(init, "app");
    scene.catch(app, Signal::SIGTERM);
    scene.send(init, app, Signal::SIGTERM);
    scene.deliver(app, Signal::SIGTERM);
    scene.exit(init, 1);
    scene.cause(init, app, Signal::SIGKILL, Origin::NamespaceExit);
    let exit = json!({"signal": Signal::SIGKILL, "heir": init, "parent_discards": true});
    scene.end(app, exit);
    assert_finds(
        scene,
        (KIND, Some("namespace-exit"), Some(init), vec![app], Warning),
    );
}

#[test]
fn another_process_sends_sigsegv() {
    let mut scene = Scene::new();
    let program = scene.daemon("program");
    scene.send(INIT, program, Signal::SIGSEGV);
    scene.deliver(program, Signal::SIGSEGV);
    scene.die(program, Signal::SIGSEGV);
    assert_silent(scene, KIND);
}

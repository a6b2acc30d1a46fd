//! The model forgets most processes that have ended, but not which programs led to a live one.

use crate::scene::Scene;

#[test]
fn a_lineage_survives_thousands_of_later_exits() {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let make = scene.job(shell, "make test");
    let script = scene.spawn(make, "sh start.sh");
    let server = scene.spawn(script, "server --port 80");
    // In this order `make` leaves no live orphan, so the model has no reason to keep it.
    for pid in [make, script] {
        scene.exit(pid, 0);
        scene.reap(pid);
    }
    let stranger = scene.job(shell, "sleep 600");
    // The model keeps those that leave orphans apart from the others, so both kinds must end.
    for _ in 0..1600 {
        let parent = scene.fork(shell);
        let child = scene.fork(parent);
        for pid in [parent, child] {
            scene.exit(pid, 0);
            scene.reap(pid);
        }
    }

    let (model, process) = (scene.model(), scene.process(server));
    assert!(model.latest(make).is_none(), "make is still remembered");
    let lineage: Vec<_> = process.program.lineage().collect();
    let pids: Vec<_> = lineage.iter().map(|program| program.who.pid).collect();
    assert_eq!(pids[..4], [server, script, make, shell]);
    assert_eq!(lineage[2].args[1].bytes(), b"test");
    for ancestor in [script, make, shell] {
        assert!(model.descends_from(process, scene.who(ancestor)));
    }
    for other in [stranger, server] {
        assert!(!model.descends_from(process, scene.who(other)));
    }
}

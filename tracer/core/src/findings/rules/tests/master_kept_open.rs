use super::*;

const KIND: &str = "master-kept-open";

/// The holder of the master sleeps in `poll` on it if it `serves`, and else in `pause`.
fn opener_leaves_the_master(serves: bool) -> (Scene, Pid, Pid) {
    let mut scene = Scene::new();
    let opener = scene.daemon("runner");
    let shell = scene.login_under(opener, "bash -i");
    let holder = scene.spawn(opener, "helper");
    scene.exit(opener, 0);
    scene.pass(GRACE);
    let channel = format!("master:{}", scene.view(shell).terminal().unwrap());
    let master = json!({"descriptor": 3, "channel": channel, "read": true, "write": true});
    let wait = if serves {
        json!({"call": "poll", "ends": [master]})
    } else {
        json!({"call": "pause", "open_ended": true})
    };
    scene.inspect(
        "rule",
        &[
            (shell, json!({})),
            (holder, json!({"waits": [wait], "holds": [master]})),
        ],
    );
    (scene, shell, holder)
}

#[test]
fn a_helper_inherits_the_master_and_sleeps() {
    let (scene, shell, holder) = opener_leaves_the_master(false);
    assert_finds(scene, (KIND, None, Some(holder), vec![shell], Warning));
}

#[test]
fn a_multiplexer_serves_the_master() {
    let (scene, ..) = opener_leaves_the_master(true);
    assert_silent(scene, KIND);
}

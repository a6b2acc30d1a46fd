use super::*;

const KIND: &str = "zombies-unreaped";

fn parent_with_five_zombies() -> (Scene, Pid, [Pid; 5]) {
    let mut scene = Scene::new();
    let parent = scene.daemon("server");
    let zombies = [(); 5].map(|()| scene.spawn(parent, "true"));
    for zombie in zombies {
        scene.exit(zombie, 0);
    }
    (scene, parent, zombies)
}

#[test]
fn the_parent_never_waits() {
    let (scene, parent, zombies) = parent_with_five_zombies();
    assert_finds(scene, (KIND, None, Some(parent), zombies.to_vec(), Info));
}

#[test]
fn the_parent_waits_a_second_later() {
    let (mut scene, _, zombies) = parent_with_five_zombies();
    scene.pass(GRACE);
    for zombie in zombies {
        scene.reap(zombie);
    }
    assert_silent(scene, KIND);
}

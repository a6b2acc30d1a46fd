use crate::kit::*;

samples! { "background-spin":
    caught_ttou_spins => ["error background-spin sandbox > sandbox"],
    handler_gives_up => [],
}

fn caught_ttou_spins() {
    in_shell(|| {
        let job = background("sandbox", || {
            catch(&[SIGTTOU]);
            _ = set_modes(LocalFlags::ECHO, false);
        });
        wait_for("it to burn some time", || {
            stat(job).filter(|stat| stat.utime + stat.stime >= 20)
        });
    });
}

fn handler_gives_up() {
    in_shell(|| {
        reap(background("careful", || {
            interrupt(&[SIGTTOU]);
            assert_eq!(set_modes(LocalFlags::ECHO, false), Err(Errno::EINTR));
        }));
    });
}

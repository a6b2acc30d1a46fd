use crate::kit::*;

samples! { "background-spin":
    caught_ttou_spins => ["error background-spin sandbox > sandbox"],
    handler_gives_up => [],
}

fn caught_ttou_spins() {
    let cured = cure("leave SIGTTOU at its default");
    in_shell(|| {
        let job = background("sandbox", || {
            if !cured {
                catch(&[SIGTTOU]);
            }
            _ = set_modes(LocalFlags::ECHO, false);
        });
        if cured {
            return until_stopped(job);
        }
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

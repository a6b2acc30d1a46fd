use crate::kit::*;

samples! { "accidental-terminal":
    daemon_opens_device => ["info accidental-terminal modem > modem", "warning accidental-terminal modem > modem", "info hangup/terminal-closed sample > modem"],
    daemon_opens_with_noctty => [],
}

fn unplug_device(flags: OFlag) -> Pid {
    let (device, opened) = (Terminal::new(), Cue::new());
    let daemon = device.daemon("modem", || {
        let _line = device.open(flags);
        opened.give();
        rest();
    });
    opened.wait();
    outlast_grace();
    device.close();
    daemon
}

fn daemon_opens_device() {
    if cure("O_NOCTTY") {
        return daemon_opens_with_noctty();
    }
    reap_killed(unplug_device(OFlag::empty()), SIGHUP);
}

fn daemon_opens_with_noctty() {
    assert!(!has_ended(unplug_device(OFlag::O_NOCTTY)));
}

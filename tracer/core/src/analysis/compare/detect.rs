//! Finds the points in an event, from the model as it was just before.

use super::point::{Point, Situation};
use crate::{
    event::{
        Body, Deliver, Errno, Handling, Ioctl, Origin, Pgid, Pid, Request, Setpgid, Signal, View,
    },
    model::{Model, Process, State, Step},
    words,
};

fn under_init(process: &Process) -> bool {
    process.ppid == Pid(1)
        || process
            .creator
            .is_some_and(|creator| creator.pid != process.ppid)
        || process
            .history
            .excerpt()
            .any(|(_, what)| matches!(what, Step::Adopted { .. }))
}

fn same_user(model: &Model, caller: &View, pgid: Pgid) -> bool {
    let is_own = |other: &Process| {
        other.uid == caller.uid
            || model
                .ancestors(other)
                .any(|ancestor| ancestor.who == caller.who())
    };
    caller.uid == 0
        || model
            .members(pgid)
            .into_iter()
            .chain(model.process(pgid.leader()))
            .all(is_own)
}

fn exit(model: &Model, process: &Process) -> Vec<Point> {
    let who = process.who;
    let others = |pgid: &Pgid| {
        model
            .live_members(*pgid)
            .into_iter()
            .filter(move |member| member.who != who)
    };
    let stopped = model
        .children(who.pid)
        .into_iter()
        .filter(|child| child.state == State::Stopped);
    let mut points: Vec<_> = stopped
        .map(|child| Point {
            who: child.who,
            what: Situation::StoppedOrphan {
                parent: who,
                signals: Vec::new(),
            },
        })
        .collect();
    if process.tty.is_some() && process.pgid.leader() == who.pid {
        let of_session = process.leads_session();
        let mates = words::whos(others(&process.pgid));
        points.push(Point {
            who,
            what: Situation::LeaderExit {
                of_session,
                mates,
                hung_up: Vec::new(),
            },
        });
        if of_session && let Some(session) = model.session(process.sid) {
            let members = session.groups.iter().flat_map(others);
            let survivors = words::whos(members.filter(|member| member.tty.is_some()));
            if !survivors.is_empty() {
                points.push(Point {
                    who,
                    what: Situation::Logout { survivors },
                });
            }
        }
    }
    points
}

fn stop(model: &Model, process: &Process, event: &Deliver) -> Vec<Situation> {
    let orphaned = event.orphaned.unwrap_or_else(|| {
        model
            .group(process.pgid)
            .is_some_and(|group| group.orphaned)
    });
    let signal = event.signal;
    let under_init = under_init(process);
    let can_be_caught = event.signal != Signal::SIGSTOP;
    let discarded = can_be_caught && orphaned;
    let mut situations = Vec::new();
    if can_be_caught && (under_init || discarded) {
        situations.push(Situation::StopSignal {
            signal,
            under_init,
            discarded,
        });
    }
    let stops = !discarded && process.state == State::Running;
    if stops && let Some(parent) = model.process(process.ppid) {
        situations.push(Situation::Stopped { parent: parent.who });
    }
    situations
}

fn setpgid(model: &Model, call: &Setpgid) -> Option<Situation> {
    let intent = model.setpgid_intent(call)?;
    let target = model.process(intent.target)?;
    let wanted = intent.group?;
    let caller = &call.process;
    let may_signal = caller.uid == 0 || target.uid == caller.uid || target.ppid == caller.pid;
    may_signal.then(|| Situation::Setpgid {
        target: target.who,
        wanted,
        error: call.error,
        same_user: same_user(model, caller, wanted),
    })
}

fn ioctl(model: &Model, process: &Process, call: &Ioctl) -> Option<Situation> {
    let refused = call.controlling
        && !call.closed
        && call.orphaned == Some(true)
        && call.process.in_background();
    match (call.request, call.error) {
        (Request::TIOCSCTTY, None) if process.tty.is_none() => {
            Some(Situation::Acquisition { by_open: false })
        }
        (Request::TIOCSPGRP, None | Some(Errno::EPERM | Errno::ESRCH)) => {
            let wanted = model
                .translate(&call.process, call.argument)
                .map(Pid::as_group);
            let same_user = wanted.is_none_or(|wanted| same_user(model, &call.process, wanted));
            Some(Situation::Tcsetpgrp {
                wanted: call.argument,
                error: call.error,
                same_user,
            })
        }
        (request, Some(Errno::EIO | Errno::ENOTTY)) if refused => Some(Situation::Background {
            origin: Origin::BackgroundIoctl,
            request: Some(request),
            refused,
            shielded: false,
            under_init: under_init(process),
        }),
        _ => None,
    }
}

pub fn points(model: &Model, body: &Body) -> Vec<Point> {
    let Some((view, process)) = body
        .process()
        .and_then(|view| Some((view, model.alive(view.who())?)))
    else {
        return Vec::new();
    };
    let logged_out = || {
        model
            .session(view.sid)
            .is_some_and(|session| session.last_tty.is_some())
            && model
                .process(view.sid.leader())
                .is_none_or(|leader| !leader.is_alive())
    };
    let situation = match body {
        Body::Exit(_) => return exit(model, process),
        Body::Deliver(event) if event.handling == Handling::Default && event.signal.stops() => {
            return stop(model, process, event)
                .into_iter()
                .map(|what| Point {
                    who: view.who(),
                    what,
                })
                .collect();
        }
        Body::Setpgid(call) => setpgid(model, call),
        Body::Setsid(call) if call.error.is_some() => Some(Situation::SetsidRefused),
        Body::Setsid(_) => process.tty.map(|_| Situation::Detach),
        Body::Ioctl(call) => ioctl(model, process, call),
        Body::Open(open) if open.error.is_none() => process
            .tty
            .is_none()
            .then_some(Situation::Acquisition { by_open: true }),
        Body::Open(_) => logged_out().then_some(Situation::LateOpen),
        Body::Signal(event)
            if event.origin.is_background()
                && event.sender.is_some_and(|sender| sender.pid == view.pid) =>
        {
            Some(Situation::Background {
                origin: event.origin,
                request: event.request,
                refused: false,
                shielded: false,
                under_init: under_init(process),
            })
        }
        Body::IoError(call) if !call.closed => {
            let origin = if call.write {
                Origin::BackgroundWrite
            } else {
                Origin::BackgroundRead
            };
            let shielded = call.handling == Handling::Ignored || call.blocked;
            Some(Situation::Background {
                origin,
                request: None,
                refused: true,
                shielded,
                under_init: under_init(process),
            })
        }
        _ => None,
    };
    situation
        .map(|what| Point {
            who: view.who(),
            what,
        })
        .into_iter()
        .collect()
}

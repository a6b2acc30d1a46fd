//! Signals, as they are sent and as they take effect.

use tracer_ebpf::{
    abi::{
        CAPTURED_SIGNALS, ENDING_SIGNALS, HARMLESS_SIGNALS, PF_EXITING, PF_IO_WORKER, PF_KTHREAD,
        SI_QUEUE, SI_TKILL, SI_USER, SIGCHLD, SIGCONT, SIGHUP, SIGKILL, SIGPIPE, SIGSTOP, SIGTERM,
        SIGTTIN, SIGTTOU, SIGUSR1, SIGUSR2, SIGWINCH, STOP_SIGNALS, TRACE_SIGNAL_DELIVERED, bit,
    },
    config::Field,
    record::{Deliver, Signal, clue, exit_phase, handling, info, orphaned, stream, view},
};

use crate::{
    actions::classify,
    kernel::{Object, Probed},
    lifecycle,
    maps::{config, count, shared},
    queue::{Fold, Lane, fold, send},
    readers, scope, streams,
    task::Task,
};

/// Whether a signal is reported whatever its target does with it.
#[inline(always)]
pub fn always_matters(signal: u32) -> bool {
    bit(signal) & CAPTURED_SIGNALS != 0 || config!(all_signals) != 0
}

/// For the other signals, it depends on what the target does with them.
#[inline(always)]
fn may_do_harm(signal: u32, target: Task) -> bool {
    if signal != SIGWINCH && bit(signal) & HARMLESS_SIGNALS != 0 {
        return false;
    }
    let disposition = target.handling(signal) & !handling::BLOCKED;
    match signal {
        // Some servers take it for an order to stop.
        SIGWINCH => disposition == handling::CAUGHT,
        // A handler for these may exit too.
        SIGUSR1 | SIGUSR2 => disposition != handling::IGNORED,
        // Every server ignores it for its sockets. A standard stream may be a socket pair too.
        SIGPIPE if disposition == handling::IGNORED => {
            let descriptor = target.argument(0) as u32;
            descriptor <= 2 || streams::of_descriptor(target, descriptor).kind == stream::PIPE
        }
        _ => disposition == handling::DEFAULT,
    }
}

#[inline(always)]
pub fn generate(signal: u32, siginfo: u64, target: Task, result: u8) -> Option<()> {
    // All that reaches the stand-in may be meant for the command, but for news of its own children.
    let for_command =
        config!(stand_in) != 0 && signal != SIGCHLD && target.pid() == config!(stand_in);
    let matters = always_matters(signal)
        || for_command
        || signal == SIGCHLD && lifecycle::is_kept_after_all(Task::current(), target);
    if !matters && !may_do_harm(signal, target) {
        return None;
    }
    let handling = target.handling(signal);
    let pid = target.pid();
    if pid == 0 || pid == config!(collector) || target.has_flag(PF_KTHREAD) {
        return None;
    }

    // Laundered, as the verifier would otherwise take the pointer's word that it is not null.
    let siginfo: u64 = Probed::at(&raw const siginfo as u64).load();
    let info = siginfo.min(info::FULL.into()) as u8;
    let code: i32 = if info == info::FULL {
        Probed::at(siginfo).get(Field::InfoCode)
    } else {
        SI_USER
    };
    // Timers and keys signal from an interrupt or a worker, where the current task is a bystander.
    let sent_by_current = if info == info::KERNEL {
        matches!(signal, SIGHUP | SIGCONT | SIGTTIN | SIGTTOU)
    } else {
        matches!(code, SI_USER | SI_QUEUE | SI_TKILL)
    };
    let current = Task::current();
    let target_traced = scope::includes(target);
    if !(target_traced || pid == config!(stand_in) || sent_by_current && scope::includes(current)) {
        return None;
    }

    // Only a key that is read after this signal shows that the process went on with its work.
    if bit(signal) & (STOP_SIGNALS | bit(SIGCONT) | bit(SIGCHLD)) == 0 {
        readers::take_key(target);
    }
    let acts =
        signal != SIGCONT && handling == handling::DEFAULT && result == TRACE_SIGNAL_DELIVERED;
    let detail = if signal == SIGCONT {
        shared()?.stops << 8 | signal
    } else {
        signal
    };
    let sender = if sent_by_current {
        current.global_pid()
    } else {
        0
    };
    let folded = if acts || for_command {
        Fold::default()
    } else {
        fold(Lane::Sent, sender, pid, detail)?
    };
    send(folded, |record: &mut Signal| {
        record.signal = signal as u8;
        record.info = info;
        record.code = code;
        record.result = result;
        record.handling = handling;
        record.current.flags = if scope::includes(current) {
            0
        } else {
            view::OUTSIDE_SCOPE
        };
        record.target.flags = if target_traced {
            0
        } else {
            view::OUTSIDE_SCOPE
        };
        current.describe(&mut record.current);
        target.describe(&mut record.target);
        record.call.number = u32::MAX;
        if current.has_flag(PF_EXITING) {
            record.exit_phase = phase(current);
        } else if !current.has_flag(PF_KTHREAD | PF_IO_WORKER) {
            record.call = current.call();
            let descriptor = record.call.arguments[0];
            if signal == SIGPIPE {
                record.stream = streams::of_descriptor(current, descriptor);
            } else if signal == SIGKILL && streams::is_cgroup_kill(current, descriptor) {
                record.stream.kind = stream::CGROUP_KILL;
            }
        }
        record.target_call.number = u32::MAX;
        if bit(signal) & ENDING_SIGNALS != 0 {
            record.target_call = target.call();
            record.target_stream = streams::of_descriptor(target, record.target_call.arguments[0]);
        }
        if signal == SIGKILL {
            record.clues = clues(target);
        }
        if target.0.get::<u32>(Field::TaskTid) != current.0.get::<u32>(Field::TaskTid) {
            record.clues |= clue::OTHER_THREAD;
        }
        if record.current.flags & view::OUTSIDE_SCOPE != 0
            && let Some(parent) = current.parent()
        {
            let name: [u64; 2] = parent.0.through(Field::TaskLeader).get(Field::TaskComm);
            record.parent_comm = bytemuck::cast(name);
        }
    })
}

#[inline(always)]
fn clues(target: Task) -> u32 {
    let signal = target.signal();
    // RLIMIT_CPU is the first limit: a soft and a hard one, in seconds.
    let [_, hard_limit]: [u64; 2] = signal.get(Field::SignalLimits);
    let user: u64 = signal.get(Field::SignalUserTime);
    let used = user.wrapping_add(signal.get(Field::SignalSystemTime)) / 1_000_000_000;
    let is_debugged = target.0.get::<u32>(Field::TaskPtrace) != 0;
    let expects_sigterm = !matches!(
        target.handling(SIGTERM),
        handling::DEFAULT | handling::IGNORED
    );
    (u32::from(is_debugged) * clue::DEBUGGED)
        | (u32::from(used >= hard_limit) * clue::OVER_CPU_LIMIT)
        | (u32::from(expects_sigterm) * clue::CATCHES_SIGTERM)
}

/// A dying task can send SIGHUP for three reasons; how far it has come tells them apart.
#[inline(always)]
fn phase(task: Task) -> u32 {
    if task.0.follow(Field::TaskNsproxy).is_some() {
        return exit_phase::TERMINAL;
    }
    // `task_work_run` leaves `work_exited`, the only work without a function, when it is done.
    match task.0.follow(Field::TaskWorks) {
        Some(work) if work.get::<u64>(Field::WorkFunction) == 0 => exit_phase::NOTIFY,
        _ => exit_phase::FILES,
    }
}

#[inline(always)]
pub fn deliver(signal: u32, action: Object) -> Option<()> {
    // Most fatal signals show here as SIGKILL, once for each thread; the exit has the real one.
    if signal == SIGKILL || !always_matters(signal) {
        return None;
    }
    let task = scope::traced_caller()?;
    let handling = classify(action.get(Field::ActionHandler));
    let stops = handling == handling::DEFAULT && bit(signal) & STOP_SIGNALS != 0;
    if stops {
        count(&mut shared()?.stops);
    }
    let folded = if stops {
        Fold::default()
    } else {
        fold(Lane::Delivered, task.global_pid(), 0, signal)?
    };
    send(folded, |record: &mut Deliver| {
        record.signal = signal;
        record.handling = handling.into();
        task.describe(&mut record.process);
        record.orphaned = if stops && signal != SIGSTOP {
            task.group_is_orphaned()
        } else {
            orphaned::UNKNOWN
        }
        .into();
    })
}

//! A task's place in job control, read from the kernel's own structs.

use aya_ebpf::helpers::bpf_get_current_task_btf;
use tracer_ebpf::{
    abi::{PF_KTHREAD, bit},
    config::Field,
    record::{View, handling, orphaned, view},
};

use crate::{
    actions::{Actions, classify},
    kernel::{Object, Probed, verified_once},
    maps::{config, diagnose, shared},
};

const SIGNAL_STOP_STOPPED: u32 = 1;
/// How many members of a group, children or ancestors one probe will look at.
pub const WALK_LIMIT: u32 = 48;

/// `enum pid_type`.
#[derive(Clone, Copy)]
pub enum Id {
    Process = 1,
    Group = 2,
    Session = 3,
}

/// A `struct pid`.
#[derive(Clone, Copy)]
pub struct Pid(pub Probed);

impl Pid {
    #[inline(always)]
    pub fn level(self) -> u32 {
        self.0.get(Field::PidLevel)
    }

    /// Its `struct upid` at a depth that it has.
    #[inline(always)]
    pub fn at(self, level: u32) -> Probed {
        let index = (level & 63) as usize * config!(upid_size) as usize;
        self.0.inner(Field::PidNumbers).plus(index)
    }

    /// Mirrors `pid_nr_ns` for the collector's namespace.
    #[inline(always)]
    pub fn number(self) -> u32 {
        if config!(nested) == 0 {
            self.0.inner(Field::PidNumbers).get(Field::UpidNumber)
        } else {
            nested_number(self.0.address())
        }
    }

    /// Whether it belongs to a namespace below the collector's.
    #[inline(always)]
    pub fn is_deeper(self) -> bool {
        let own = if config!(nested) == 0 {
            0
        } else {
            shared().map_or(0, |shared| shared.level)
        };
        self.level() > own
    }
}

verified_once! {
    fn nested_number(address: u64) -> u32 {
        let pid = Pid(Probed::at(address));
        let Some(shared) = shared().filter(|shared| pid.level() >= shared.level) else { return 0 };
        let upid = pid.at(shared.level);
        if upid.get::<u64>(Field::UpidNamespace) == shared.namespace { upid.get(Field::UpidNumber) } else { 0 }
    }
}

/// Mirrors `tty_devnum`.
#[inline(always)]
pub fn device(tty: Probed) -> u32 {
    let driver = tty.through(Field::TtyDriver);
    let first = driver.get::<u32>(Field::DriverMajor) << 20 | driver.get::<u32>(Field::DriverMinor);
    first.wrapping_add(tty.get(Field::TtyIndex))
}

/// The devpts mount of a pty, or 0 for another kind of terminal.
#[inline(always)]
pub fn mount(tty: Probed, device: u32) -> u32 {
    if !matches!(device >> 20, 136..=143) {
        return 0;
    }
    // The driver keeps the dentry of the pty's node.
    tty.through(Field::TtyDriverData)
        .through(Field::DentrySuper)
        .get(Field::SuperDevice)
}

#[derive(Clone, Copy)]
pub struct Task<const DIRECT: bool = true>(pub Object<DIRECT>);

impl<const DIRECT: bool> Task<DIRECT> {
    #[inline(always)]
    pub fn at(address: u64) -> Self {
        Self(Object::at(address))
    }

    #[inline(always)]
    pub fn signal(self) -> Probed {
        self.0.through(Field::TaskSignal)
    }

    #[inline(always)]
    pub fn parent(self) -> Option<Task<false>> {
        self.0
            .through(Field::TaskLeader)
            .follow(Field::TaskParent)
            .map(Task)
    }

    #[inline(always)]
    pub fn id(self, id: Id) -> Option<Pid> {
        self.signal()
            .inner(Field::SignalPids)
            .plus(id as usize * 8)
            .pointee()
            .map(Pid)
    }

    #[inline(always)]
    fn ids(self) -> Ids {
        ids(self.signal())
    }

    #[inline(always)]
    pub fn number(self, id: Id) -> u32 {
        Pid(Probed::at(
            self.signal()
                .inner(Field::SignalPids)
                .plus(id as usize * 8)
                .load(),
        ))
        .number()
    }

    #[inline(always)]
    pub fn global_pid(self) -> u32 {
        self.0.get(Field::TaskTgid)
    }

    #[inline(always)]
    pub fn pid(self) -> u32 {
        if config!(nested) == 0 {
            self.global_pid()
        } else {
            self.number(Id::Process)
        }
    }

    #[inline(always)]
    pub fn is_first_thread(self) -> bool {
        self.0.get::<u32>(Field::TaskTid) == self.global_pid()
    }

    #[inline(always)]
    pub fn leads_session(self) -> bool {
        let [process, _, session] = self.ids();
        process == session
    }

    #[inline(always)]
    pub fn has_flag(self, flag: u32) -> bool {
        self.0.get::<u32>(Field::TaskFlags) & flag != 0
    }

    #[inline(always)]
    pub fn has_ended(self) -> bool {
        self.signal().get::<u32>(Field::SignalLive) == 0
    }

    #[inline(always)]
    pub fn tty(self) -> Option<Probed> {
        self.signal().follow(Field::SignalTty)
    }

    #[inline(always)]
    pub fn uid(self) -> u32 {
        self.0.through(Field::TaskCred).get(Field::CredUid)
    }

    #[inline(always)]
    pub fn actions(self) -> Actions {
        Actions(
            self.0
                .through(Field::TaskSighand)
                .inner(Field::SighandActions),
        )
    }

    /// While a task sleeps in `sigwait`, the kernel moves its mask to `real_blocked`.
    #[inline(always)]
    pub fn blocked(self) -> u64 {
        self.0.get::<u64>(Field::TaskBlocked) | self.0.get::<u64>(Field::TaskRealBlocked)
    }

    #[inline(always)]
    pub fn handling(self, signal: u32) -> u8 {
        classify(self.actions().of(signal).get(Field::ActionHandler))
            | if self.blocked() & bit(signal) == 0 {
                0
            } else {
                handling::BLOCKED
            }
    }

    /// The test that `will_become_orphaned_pgrp` makes of each member.
    #[inline(always)]
    fn ties_its_group(self) -> bool {
        self.parent()
            .is_some_and(|parent| is_tie(self.ids(), parent))
    }
}

/// The addresses of a process's three `struct pid`, in the order of [`Id`].
type Ids = [u64; 3];

#[inline(always)]
fn ids(signal: Probed) -> Ids {
    signal
        .inner(Field::SignalPids)
        .plus(Id::Process as usize * 8)
        .load()
}

#[inline(always)]
fn is_tie([_, group, session]: Ids, parent: Task<false>) -> bool {
    let [_, parent_group, parent_session] = parent.ids();
    parent_group != group && parent_session == session && parent.global_pid() != 1
}

verified_once! {
    fn is_live_tie(member: u64) -> bool {
        let member = Task::<false>::at(member);
        // An exiting member still counts until it has passed its children on.
        member.ties_its_group() && (!member.has_ended() || member.0.get::<u32>(Field::TaskExitState) == 0)
    }
}

impl Task {
    #[inline(always)]
    pub fn current() -> Self {
        // SAFETY: the helper has no preconditions.
        Self::at(unsafe { bpf_get_current_task_btf() } as u64)
    }

    /// As `is_current_pgrp_orphaned`. The model cannot tell when it sees part of a group.
    ///
    /// A `struct pid` heads one list for each kind of id. The list runs through a node in the
    /// middle of each task:
    ///
    /// ```text
    /// struct pid           task_struct                task_struct
    /// tasks[Process]       pid_links[Process]         pid_links[Process]
    /// tasks[Group] ──────> pid_links[Group].next ───> pid_links[Group].next ───> null
    /// tasks[Session]       pid_links[Session]         pid_links[Session]
    /// ```
    #[inline(always)]
    pub fn group_is_orphaned(self) -> u8 {
        const HEAD_SIZE: usize = 8;
        const NODE_SIZE: u64 = 16;
        if self.ties_its_group() {
            return orphaned::NO;
        }
        let Some(group) = self.id(Id::Group) else {
            return orphaned::UNKNOWN;
        };
        // A head and a node both begin with the pointer to the next node.
        let mut link = group
            .0
            .inner(Field::PidTasks)
            .plus(Id::Group as usize * HEAD_SIZE);
        for _ in 0..WALK_LIMIT {
            let Some(node) = link.pointee() else {
                return orphaned::YES;
            };
            let pid_links = Probed::at(node.address().wrapping_sub(Id::Group as u64 * NODE_SIZE));
            let member = pid_links.container(Field::TaskPidLinks);
            if is_live_tie(member.address()) {
                return orphaned::NO;
            }
            link = node;
        }
        diagnose!("group {} is too large to search for a tie", group.number());
        orphaned::UNKNOWN
    }

    #[inline(always)]
    pub fn has_terminal(self) -> bool {
        self.0
            .direct(Field::TaskSignal)
            .direct(Field::SignalTty)
            .address()
            != 0
    }

    /// The file of a descriptor that the running call has just used. Another thread may have closed
    /// it since, but a table never shrinks.
    #[inline(always)]
    pub fn used_file(self, descriptor: u32) -> Probed {
        let files = self
            .0
            .direct(Field::TaskFiles)
            .direct(Field::FilesTable)
            .probed()
            .through(Field::TableFiles);
        Probed::at(files.plus(descriptor as usize * 8).load())
    }

    /// Mirrors `fget`.
    #[inline(always)]
    pub fn file(self, descriptor: u32) -> Option<Probed> {
        let table = self.0.follow(Field::TaskFiles)?.follow(Field::FilesTable)?;
        if descriptor >= table.get(Field::TableSize) {
            return None;
        }
        table
            .follow(Field::TableFiles)?
            .plus(descriptor as usize * 8)
            .pointee()
    }

    /// Fills in a zeroed view.
    #[inline(never)]
    pub fn describe(self, out: &mut View) {
        let leader = self.0.through(Field::TaskLeader);
        let signal = self.signal();
        out.start = leader.get(Field::TaskStart);
        out.comm = bytemuck::cast(leader.get::<[u64; 2]>(Field::TaskComm));
        let (ids, parent) = (
            ids(signal),
            Task::<false>::at(leader.get(Field::TaskParent)),
        );
        let [process, group, session] = [
            Pid(Probed::at(ids[0])),
            Pid(Probed::at(ids[1])),
            Pid(Probed::at(ids[2])),
        ];
        out.pid = self.pid();
        out.ppid = parent.pid();
        out.pgid = group.number();
        out.sid = session.number();
        out.uid = self.uid();
        if let Some(tty) = signal.follow(Field::SignalTty) {
            out.tty = device(tty);
            out.mount = mount(tty, out.tty);
            out.foreground = Pid(tty.through(Field::TtyForeground)).number();
        }
        if process.is_deeper() {
            let upid = process.at(process.level());
            out.ns_pid = upid.get(Field::UpidNumber);
            out.namespace = upid
                .through(Field::UpidNamespace)
                .get(Field::NamespaceInode);
        }
        // Each flag goes straight to the record, so that the verifier need not track its value.
        let mut mark = |flag, on| {
            if on {
                // SAFETY: the pointer comes from a reference.
                unsafe {
                    (&raw mut out.flags)
                        .write_volatile((&raw const out.flags).read_volatile() | flag)
                }
            }
        };
        mark(view::KERNEL_THREAD, self.has_flag(PF_KTHREAD));
        mark(view::ENDED, signal.get::<u32>(Field::SignalLive) == 0);
        mark(
            view::STOPPED,
            signal.get::<u32>(Field::SignalFlags) & SIGNAL_STOP_STOPPED != 0,
        );
        mark(view::TIED, is_tie(ids, parent));
    }
}

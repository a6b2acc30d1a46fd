//! Who reads a terminal. The timing of keys is private, so only a conclusion leaves the kernel, and
//! only once.

use aya_ebpf::{macros::map, maps::LruHashMap};
use tracer_ebpf::{
    abi::{EAGAIN, EIO},
    record::{Read, oddity},
    tables::KEY_SLOTS,
};

use crate::{
    kernel::Probed,
    maps::shared,
    queue::{Fold, Lane, fold, send},
    scope,
    task::Task,
    terminal::Terminal,
};

/// Changes of reader between the same two processes that make them competitors.
const TURNS: u32 = 4;
/// A reader that gets more than this in a row has the terminal to itself.
const LONGEST_RUN: u32 = 8;
/// More at once is no typing, and this spares the reads of files and pipes.
const LONGEST_LINE: i64 = 255;

#[derive(Clone, Copy, Default)]
struct Readers {
    last: u32,
    before: u32,
    turns: u32,
    run: u32,
    /// The last process to have been reported for EAGAIN.
    refused: u32,
}

/// By the address of the terminal.
#[map]
static READERS: LruHashMap<u64, Readers> = LruHashMap::with_max_entries(1024, 0);

#[inline(always)]
fn readers(terminal: Terminal) -> Option<&'static mut Readers> {
    let key = terminal.address();
    if READERS.get_ptr_mut(key).is_none() {
        READERS.insert(key, Readers::default(), 0).ok()?;
    }
    // SAFETY: the value is plain integers, and lives until the program ends.
    Some(unsafe { &mut *READERS.get_ptr_mut(key)? })
}

/// With tracepoints this sees every read on the machine, so it calls no helper.
#[inline(always)]
pub fn may_matter(result: i64, task: Task) -> bool {
    if result == 0 || result == -EIO {
        return true;
    }
    (result == -EAGAIN || (1..=LONGEST_LINE).contains(&result)) && task.has_terminal()
}

/// For a read that `may_matter`.
#[inline(always)]
pub fn read(result: i64, file: impl FnOnce() -> Option<Probed>) -> Option<()> {
    let task = Task::current();
    let may_be_closed = result == 0 || result == -EIO;
    let terminal = Terminal::of(file()?)?;
    if terminal.master || !scope::includes(task) {
        return None;
    }
    if may_be_closed {
        if !terminal.is_closed() {
            // That is Ctrl-D.
            if result == 0 {
                note_key(task);
            }
            return None;
        }
        return report(
            task,
            fold(Lane::Failed, task.global_pid(), 2, 0)?,
            oddity::CLOSED,
            0,
        );
    }
    let readers = readers(terminal)?;
    let pid = task.pid();
    if result == -EAGAIN {
        if core::mem::replace(&mut readers.refused, pid) == pid {
            return None;
        }
        return report(task, Fold::default(), oddity::WOULD_BLOCK, 0);
    }
    note_key(task);
    let rival = readers.take_turn(pid)?;
    report(task, Fold::default(), oddity::SHARED, rival)
}

#[inline(always)]
fn key_slot(task: Task) -> Option<&'static mut u32> {
    shared()?
        .typed_to
        .get_mut(task.global_pid() as usize % KEY_SLOTS)
}

#[inline(always)]
fn note_key(task: Task) -> Option<()> {
    *key_slot(task)? = task.global_pid();
    Some(())
}

/// Whether the process has read a key since the last call of this.
#[inline(always)]
pub fn take_key(task: Task) -> bool {
    let Some(slot) = key_slot(task).filter(|slot| **slot == task.global_pid()) else {
        return false;
    };
    *slot = 0;
    true
}

impl Readers {
    /// The other reader, at the moment when the two turn out to be competitors.
    #[inline(always)]
    fn take_turn(&mut self, pid: u32) -> Option<u32> {
        if pid == self.last {
            self.run = self.run.saturating_add(1);
            return None;
        }
        let goes_on = pid == self.before && (self.run <= LONGEST_RUN || self.turns >= TURNS);
        self.turns = if goes_on {
            self.turns.saturating_add(1)
        } else {
            1
        };
        self.before = self.last;
        self.last = pid;
        self.run = 1;
        (self.turns == TURNS).then_some(self.before)
    }
}

#[inline(always)]
fn report(task: Task, folded: Fold, outcome: u32, other: u32) -> Option<()> {
    send(folded, |record: &mut Read| {
        task.describe(&mut record.process);
        record.outcome = outcome;
        record.other = other;
    })
}

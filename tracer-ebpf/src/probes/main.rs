//! The programs that the kernel runs. Each names a hook and hands over to a handler, so that
//! tracepoints and function hooks report through the same code.
#![no_std]
#![no_main]
#![feature(core_intrinsics)]
#![expect(internal_features, reason = "BPF targets have no stable atomic add")]

mod actions;
mod calls;
mod kernel;
mod lifecycle;
mod maps;
mod queue;
mod readers;
mod registers;
mod scope;
mod signals;
mod streams;
mod takes;
mod task;
mod terminal;
mod test_name;

use aya_ebpf::{
    EbpfContext,
    macros::{btf_tracepoint, fentry, fexit, raw_tracepoint},
    programs::{
        BtfTracePointContext, FEntryContext, FExitContext, RawTracePointContext, TracePointContext,
    },
};
use tracer_ebpf::config::Field;

use crate::{kernel::Object, task::Task};

/// The hook's `index`th argument, which the verifier checks against its prototype.
#[inline(always)]
fn argument(context: &impl EbpfContext, index: usize) -> u64 {
    // SAFETY: the context is an array of words, and the verifier refuses a read beyond it.
    unsafe { context.as_ptr().cast::<u64>().add(index).read_volatile() }
}

#[inline(always)]
fn task(context: &impl EbpfContext, index: usize) -> Task {
    Task::at(argument(context, index))
}

macro_rules! programs {
    ($attribute:ident, $context:ty: $($name:ident |$it:ident| $body:expr;)*) => {$(
        #[$attribute]
        fn $name(context: $context) -> u32 {
            let $it = &context;
            let _: Option<()> = $body;
            0
        }
    )*};
}

/// aya's own attribute always returns 0, which hides the event from every user of perf.
macro_rules! tracepoints {
    ($($name:ident |$it:ident| $body:expr;)*) => {$(
        // SAFETY: no other item has this name, and the loader finds programs by their section.
        #[unsafe(no_mangle)]
        #[unsafe(link_section = "tracepoint")]
        fn $name(context: *mut core::ffi::c_void) -> u32 {
            let $it = &TracePointContext::new(context);
            let _: Option<()> = $body;
            1
        }
    )*};
}

programs! { raw_tracepoint, RawTracePointContext:
    locate |_c| scope::locate_collector();
    on_compat_call |c| calls::compat_exit(argument(c, 1) as i32);
}

programs! { btf_tracepoint, BtfTracePointContext:
    on_fork |c| lifecycle::fork(task(c, 0), task(c, 1));
    on_exec |c| lifecycle::exec(task(c, 0));
    on_exit |c| lifecycle::exit(task(c, 0));
    on_free |c| lifecycle::freed(task(c, 0));
    on_rename |c| lifecycle::rename(task(c, 0), argument(c, 1));
    on_signal |c|
        signals::generate(argument(c, 0) as u32, argument(c, 1), task(c, 2), argument(c, 4) as u8);
    on_deliver |c| signals::deliver(argument(c, 0) as u32, Object::at(argument(c, 2)));
}

/// The result in a `sys_exit_*` tracepoint follows the common header and the call's number.
#[inline(always)]
fn result(context: &TracePointContext) -> i64 {
    argument(context, 2) as i64
}

tracepoints! {
    on_setpgid |c| calls::setpgid(result(c));
    on_setsid |c| calls::setsid(result(c));
    on_kill |c| calls::kill(result(c));
    on_bind |c| calls::bind(result(c));
    on_wait4 |c| calls::wait4(result(c));
    on_waitid |c| calls::waitid(result(c));
    on_ioctl |c| calls::ioctl(result(c));
    on_read |c| calls::read(result(c));
    on_sigwait |c| takes::sigwait(result(c));
    on_open |c| calls::open(result(c), 0);
    on_openat |c| calls::open(result(c), 1);
}

programs! { fentry, FEntryContext:
    before_release |c| lifecycle::released(task(c, 0));
}

/// The result of a function that takes `arguments` and returns an `int`.
#[inline(always)]
fn returned(context: &FExitContext, arguments: usize) -> i64 {
    i64::from(argument(context, arguments) as i32)
}

#[inline(always)]
fn after_io(context: &FExitContext, write: bool) -> Option<()> {
    let file = || Object::<true>::at(argument(context, 0)).follow(Field::IocbFile);
    if !write && readers::may_matter(returned(context, 2), Task::current()) {
        readers::read(returned(context, 2), file);
    }
    terminal::io(returned(context, 2), write, file)
}

// A program attaches to one function only, so the 32-bit entry points need their own.
programs! { fexit, FExitContext:
    after_setpgid |c| calls::setpgid(returned(c, 1));
    after_compat_setpgid |c| calls::setpgid(returned(c, 1));
    after_setsid |c| calls::setsid(returned(c, 1));
    after_kill |c| calls::kill(returned(c, 1));
    after_compat_kill |c| calls::kill(returned(c, 1));
    after_bind |c| calls::bind(returned(c, 1));
    after_wait4 |c| calls::wait_error(returned(c, 1));
    after_waitid |c| calls::wait_error(returned(c, 1));
    after_sigwait |c| takes::sigwait(returned(c, 1));
    after_signalfd_read_iter |c| takes::read(returned(c, 2));
    after_signalfd_read |c| takes::read(returned(c, 4));
    after_tty_read |c| after_io(c, false);
    after_hung_up_read |c| after_io(c, false);
    after_tty_write |c| after_io(c, true);
    after_tty_open |c| terminal::opened(returned(c, 2), Object::at(argument(c, 0)), Object::at(argument(c, 1)));
    after_tty_ioctl |c| terminal::ioctl(
        argument(c, 1) as u32, argument(c, 2), returned(c, 3), || Some(Object::at(argument(c, 0))));
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    // The verifier refuses a program that can reach this.
    loop {}
}

// SAFETY: no other item has this name or section. The helpers in use need a GPL-compatible licence.
#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";

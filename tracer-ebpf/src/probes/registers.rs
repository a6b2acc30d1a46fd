//! The system call that a task is in, from its saved registers.

use aya_ebpf::helpers::bpf_task_pt_regs;
use tracer_ebpf::record::Call;

use crate::{kernel::Object, maps::config, task::Task};

#[derive(Clone, Copy)]
pub struct Arguments {
    registers: Object,
    compat: bool,
}

impl Arguments {
    #[inline(always)]
    pub fn get(self, index: usize) -> u64 {
        if self.compat {
            let offset = config!(compat.arguments[index]) as usize;
            return self.registers.plus(offset).load::<u32>().into();
        }
        let offset = config!(native.arguments[index]) as usize;
        self.registers.plus(offset).load()
    }
}

impl Task {
    #[inline(always)]
    pub fn in_compat_call(self) -> bool {
        self.0.plus(config!(compat_offset) as usize).load::<u32>() & config!(compat_mask) != 0
    }

    #[inline(always)]
    fn registers(self) -> Object {
        // SAFETY: the verifier checks that the argument is a task.
        Object::at(unsafe { bpf_task_pt_regs(self.0.address() as *mut _) } as u64)
    }

    /// An argument of the system call that the task is in.
    #[inline(always)]
    pub fn argument(self, index: usize) -> u64 {
        self.arguments().get(index)
    }

    /// For several arguments: finding the registers takes a helper call.
    #[inline(always)]
    pub fn arguments(self) -> Arguments {
        Arguments {
            registers: self.registers(),
            compat: self.in_compat_call(),
        }
    }

    #[inline(always)]
    pub fn call_number(self) -> u32 {
        self.registers()
            .plus(config!(native.number) as usize)
            .load()
    }

    #[inline(always)]
    pub fn call(self) -> Call {
        let arguments = self.arguments();
        Call {
            number: self.call_number(),
            compat: arguments.compat.into(),
            arguments: [
                arguments.get(0) as u32,
                arguments.get(1) as u32,
                arguments.get(2) as u32,
                arguments.get(3) as u32,
            ],
        }
    }
}

//! A call on the terminal that job control made fail.

use crate::event::{Body, Errno, Handling, IoError, Ioctl, Origin, Request, View};

/// How a process keeps a signal away.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Suppression {
    Ignored,
    Blocked,
}

impl Suppression {
    /// A signal that is both blocked and ignored counts as ignored. It stays pending, but only
    /// `sigwait` or a signalfd can take it: the kernel discards it when it is unblocked.
    pub fn of(handling: Handling, blocked: bool) -> Option<Self> {
        if handling == Handling::Ignored {
            return Some(Self::Ignored);
        }
        blocked.then_some(Self::Blocked)
    }

    pub fn verb(self) -> &'static str {
        match self {
            Self::Ignored => "ignores",
            Self::Blocked => "blocks",
        }
    }
}

#[derive(Clone, Copy)]
pub struct Refusal {
    pub caller: View,
    /// The origin that its stop signal would have had.
    pub access: Origin,
    pub request: Option<Request>,
    pub error: Errno,
    /// How it keeps SIGTTIN away; `None` if the cause is an orphaned group.
    pub shield: Option<Suppression>,
}

impl Refusal {
    pub fn of(body: &Body) -> Option<Self> {
        match body {
            Body::IoError(call) if !call.closed => Self::of_io(call),
            Body::Ioctl(call) if call.controlling && !call.closed => Self::of_ioctl(call),
            _ => None,
        }
    }

    fn of_io(call: &IoError) -> Option<Self> {
        let shield = Suppression::of(call.handling, call.blocked);
        // With SIGTTOU kept away a write goes through, so its failure has some other cause.
        if shield.is_some() && call.write {
            return None;
        }
        if shield.is_none() && call.orphaned == Some(false) {
            return None;
        }
        let access = if call.write {
            Origin::BackgroundWrite
        } else {
            Origin::BackgroundRead
        };
        Some(Self {
            caller: call.process,
            access,
            request: None,
            error: Errno::EIO,
            shield,
        })
    }

    fn of_ioctl(call: &Ioctl) -> Option<Self> {
        let error = if call.request == Request::TIOCSPGRP {
            Errno::ENOTTY
        } else {
            Errno::EIO
        };
        if call.error != Some(error) || Suppression::of(call.handling, call.blocked).is_some() {
            return None;
        }
        if call.orphaned == Some(false) || !call.process.in_background() {
            return None;
        }
        Some(Self {
            caller: call.process,
            access: Origin::BackgroundIoctl,
            request: Some(call.request),
            error,
            shield: None,
        })
    }
}

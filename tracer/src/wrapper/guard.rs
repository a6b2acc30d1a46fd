//! The lives of the two sentries. Both report their signals to the front. The guard is the
//! witness's parent, and also acts for a front that is stopped or dead.

use std::{
    ffi::CStr,
    io::{self, Read, Write},
    os::{
        fd::{AsFd, AsRawFd},
        unix::{net::UnixStream, process::ExitStatusExt},
    },
    time::{Duration, Instant},
};

use nix::{
    sys::{
        prctl,
        signal::{SIGKILL, kill},
        wait::{Id, WaitPidFlag, WaitStatus, waitid},
    },
    unistd::setsid,
};

use super::{
    inherited,
    link::Roles,
    sentries::{DISMISSED, MIRRORING, ROLL_CALL},
    signals::{Inbox, await_input, has_input},
    target::{Aim, Target},
};
use crate::{
    event::{Pid, Signal, View},
    os::sys::{self, Handle},
};

const GUARD: &CStr = c"signal-guard";
const WITNESS: &CStr = c"signal-witness";

/// The collector gets this long to pass on a SIGKILL or a SIGSTOP. It goes first because it knows
/// the sender.
const HEAD_START: Duration = Duration::from_millis(200);
/// Only its parent is told when a process is continued, so the guard has to look.
const LOOK_EVERY: Duration = Duration::from_millis(50);

pub fn is_sentry(process: &View) -> bool {
    process.outside
        && [GUARD, WITNESS]
            .map(CStr::to_bytes)
            .contains(&process.comm.bytes())
}

/// A sentry's end of its connection to the front.
struct Post {
    socket: UnixStream,
    inbox: Inbox,
    front: Pid,
    last_request: u8,
}

impl Post {
    fn new(socket: UnixStream, front: Pid) -> io::Result<Self> {
        Ok(Self {
            socket,
            inbox: Inbox::open()?,
            front,
            last_request: ROLL_CALL,
        })
    }

    /// Waits for a signal or a request, and answers. Fails once the front has hung up.
    fn serve(&mut self, limit: Option<Duration>) -> io::Result<()> {
        await_input(&[self.socket.as_fd(), self.inbox.as_fd()], limit)?;
        let mut request = None;
        if has_input(&self.socket) {
            let mut byte = [0];
            self.socket.read_exact(&mut byte)?;
            self.last_request = byte[0];
            request = Some(byte[0]);
        }
        let mut reports: Vec<_> = self
            .inbox
            .take()
            .into_iter()
            .filter(|received| received.sender != Some(self.front))
            .map(|received| received.signal.0 as u8)
            .collect();
        reports.extend(request.filter(|request| *request == ROLL_CALL));
        self.socket.write_all(&reports)
    }
}

struct Guard {
    post: Post,
    front: Handle,
    target: Target,
    witness: Pid,
}

impl Guard {
    fn start(roles: Roles, socket: &UnixStream, witnesses_end: UnixStream) -> io::Result<Self> {
        inherited::close_all_but(&[socket.as_raw_fd(), witnesses_end.as_raw_fd()])?;
        let mut witnesses_post = Post::new(witnesses_end, roles.front)?;
        let (front, target) = (Handle::open(roles.front)?, Target::new(roles)?);
        let post = Post::new(socket.try_clone()?, roles.front)?;
        prctl::set_name(WITNESS)?;
        let Some(witness) = sys::fork()? else {
            // The front learns of the guard's death from the end of its socket.
            let own = [
                witnesses_post.socket.as_raw_fd(),
                witnesses_post.inbox.as_fd().as_raw_fd(),
            ];
            _ = inherited::close_all_but(&own);
            while witnesses_post.serve(None).is_ok() {}
            sys::exit_at_once(0);
        };
        prctl::set_name(GUARD)?;
        // A parent in another session has no bearing on whether the witness's group is orphaned.
        setsid()?;
        Ok(Self {
            post,
            front,
            target,
            witness,
        })
    }

    /// True once for each stop.
    fn witness_has_stopped(&self) -> bool {
        let options = WaitPidFlag::WSTOPPED | WaitPidFlag::WNOHANG;
        matches!(
            waitid(Id::Pid(sys::nix_pid(self.witness)), options),
            Ok(WaitStatus::Stopped(..))
        )
    }

    /// Returns when the front has hung up.
    fn watch(&mut self) {
        let mut group_stopped_at: Option<Instant> = None;
        loop {
            let is_alert = self.post.last_request == MIRRORING || group_stopped_at.is_some();
            if self.post.serve(is_alert.then_some(LOOK_EVERY)).is_err() {
                return;
            }
            if self.witness_has_stopped() {
                group_stopped_at = Some(Instant::now());
            }
            let is_due = group_stopped_at
                .take_if(|moment| moment.elapsed() >= HEAD_START)
                .is_some();
            if is_due && !self.target.is_stopped() {
                self.target.stop_with_front(Aim::Group);
            }
            // The front announces a stop only when the command has stopped.
            if self.post.last_request == MIRRORING && !self.target.is_stopped() {
                self.front.signal(Signal::SIGCONT);
            }
        }
    }

    /// A front that hangs up with no word has had a SIGKILL, which is passed on.
    fn finish(self) {
        let limit = Some(HEAD_START);
        let is_over = self.post.last_request == DISMISSED
            || await_input(&[self.target.as_fd()], limit).unwrap_or(false);
        // The witness ends by itself too, so a SIGKILL that it has had was sent to the group.
        let status = sys::try_wait(self.witness, libc::WNOHANG).ok().flatten();
        if status.is_none() {
            _ = kill(sys::nix_pid(self.witness), SIGKILL);
            _ = sys::wait(self.witness, 0);
        }
        if is_over {
            return;
        }
        if status.is_some_and(|status| status.signal() == Some(libc::SIGKILL)) {
            self.target.pass_on(Signal::SIGKILL, Aim::Group);
        }
        self.target.pass_on(Signal::SIGKILL, Aim::Front);
    }
}

/// The guard's whole life, in a child that the front has just forked.
pub fn live(roles: Roles, mut socket: UnixStream, witnesses_end: UnixStream) -> ! {
    let guard = Guard::start(roles, &socket, witnesses_end);
    let greeting = match &guard {
        Ok(guard) => guard.witness.0 as i32,
        Err(error) => -error.raw_os_error().unwrap_or(libc::EIO),
    };
    _ = socket.write_all(&greeting.to_ne_bytes());
    if let Ok(mut guard) = guard {
        guard.watch();
        guard.finish();
    }
    sys::exit_at_once(0)
}

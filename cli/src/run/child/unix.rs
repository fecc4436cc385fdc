//! The child stays in our process group, so it keeps the terminal, and a signal to the group reaches it by itself.
//! A signal to us alone must be passed on. A [`Witness`] tells the two apart, so that the child gets each one once.

use std::future::poll_fn;
use std::io;
use std::os::unix::process::ExitStatusExt;
use std::process::{ExitCode, ExitStatus, Stdio};
use std::task::Poll;

use rustix::process::{
    Pid, Resource, Rlimit, Signal, WaitId, WaitIdOptions, getpid, getrlimit, kill_process, setrlimit, waitid,
};
use spanbus_sink::internal::process::{end_by, is_ignored};
use tokio::process::{Child, Command};
use tokio::signal::unix::{self, SignalKind};

use crate::Error;

const ASKING_TO_STOP: [Signal; 3] = [Signal::INT, Signal::TERM, Signal::HUP];
const ALSO_PASSED_ON: [Signal; 4] = [Signal::QUIT, Signal::USR1, Signal::USR2, Signal::ALARM];
/// Two for each connection, and more than macOS allows is refused whole.
const WANTED_FILES: u64 = 10_240;

pub(crate) struct Signals(Vec<(Signal, unix::Signal)>);

impl Signals {
    /// An ignored signal is left so, since the child inherits that, as from `nohup`.
    pub(crate) fn listen() -> Result<Self, Error> {
        let listen = |signal: Signal| {
            unix::signal(SignalKind::from_raw(signal.as_raw()))
                .map_err(|error| Error::new(format!("cannot listen for signals: {error}")))
        };
        let is_heard = |signal: &Signal| !is_ignored(signal.as_raw());
        // With a handler, a log that outgrows `ulimit -f` fails to be written, and does not end the process.
        if is_heard(&Signal::XFSZ) {
            drop(listen(Signal::XFSZ)?);
        }
        let mut all = Vec::new();
        for signal in ASKING_TO_STOP.into_iter().chain(ALSO_PASSED_ON).filter(is_heard) {
            all.push((signal, listen(signal)?));
        }
        Ok(Self(all))
    }

    async fn next(&mut self) -> Signal {
        poll_fn(|waker| {
            for (signal, stream) in &mut self.0 {
                if stream.poll_recv(waker).is_ready() {
                    return Poll::Ready(*signal);
                }
            }
            Poll::Pending
        })
        .await
    }

    /// Waits until we are asked to stop.
    pub(crate) async fn interruption(&mut self) {
        while !ASKING_TO_STOP.contains(&self.next().await) {}
    }
}

/// An idle process in our group, which any of these signals ends if it is sent to the whole group.
struct Witness(Option<Child>);

impl Witness {
    fn start() -> Self {
        let mut cat = Command::new("/bin/cat");
        cat.current_dir(std::env::temp_dir())
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        Self(cat.spawn().ok())
    }

    /// Waiting closes its input, at which it ends by itself if it is still there.
    async fn was_signalled(self) -> bool {
        let Some(mut process) = self.0 else { return false };
        process.wait().await.is_ok_and(|status| status.signal().is_some())
    }
}

pub(crate) async fn run(mut command: Command, signals: &mut Signals) -> io::Result<ExitStatus> {
    #[cfg(target_os = "linux")]
    die_with_us(&mut command);
    let mut witness = Witness::start();
    let mut changes = unix::signal(SignalKind::child())?;
    let mut child = command.spawn()?;
    let pid = child.id().and_then(|id| Pid::from_raw(id.cast_signed())).expect("it has not been waited for");
    // Only now, so that the child has the limit that it would have had.
    raise_limit_of_files();
    loop {
        let signal = tokio::select! {
            signal = signals.next() => signal,
            status = child.wait() => return status,
            _ = changes.recv() => {
                follow_suspension(pid);
                continue;
            }
        };
        if !std::mem::replace(&mut witness, Witness::start()).was_signalled().await {
            let _ = kill_process(pid, signal);
        }
    }
}

/// A program that reads Ctrl-Z as a key suspends itself alone. The shell sees that only if we stop too.
fn follow_suspension(child: Pid) {
    let stopped = waitid(WaitId::Pid(child), WaitIdOptions::STOPPED | WaitIdOptions::NOHANG);
    if matches!(stopped, Ok(Some(status)) if status.stopping_signal() == Some(Signal::TSTP.as_raw())) {
        let _ = kill_process(getpid(), Signal::TSTP);
        let _ = kill_process(child, Signal::CONT);
    }
}

/// SIGKILL cannot be passed on, so the system is asked to.
#[cfg(target_os = "linux")]
#[allow(unsafe_code, reason = "this can only be asked for between fork and exec")]
fn die_with_us(command: &mut Command) {
    // SAFETY: the closure makes one system call, and neither allocates nor locks.
    unsafe { command.pre_exec(|| Ok(rustix::process::set_parent_process_death_signal(Some(Signal::KILL))?)) };
}

fn raise_limit_of_files() {
    let limit = getrlimit(Resource::Nofile);
    if limit.current.is_some_and(|current| current < WANTED_FILES) {
        let current = Some(limit.maximum.unwrap_or(u64::MAX).min(WANTED_FILES));
        let _ = setrlimit(Resource::Nofile, Rlimit { current, ..limit });
    }
}

pub(crate) fn was_asked_to_stop(status: ExitStatus) -> bool {
    ASKING_TO_STOP.iter().any(|signal| status.signal() == Some(signal.as_raw()))
}

pub(crate) fn end_like(status: ExitStatus) -> ExitCode {
    let Some(signal) = status.signal() else { return ExitCode::from(status.code().unwrap_or(1) as u8) };
    // Our core dump would overwrite the child's.
    let _ = setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) });
    end_by(signal);
    // The first process of a container is not ended so.
    ExitCode::from(128 + signal as u8)
}

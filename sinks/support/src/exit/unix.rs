//! The hooks on Unix: for `exit`, and for the signals that ask a process to end.
//!
//! A handler may do almost nothing, so it writes the signal's number to a socket. A thread flushes, and then
//! lets the signal end the process as it would have. A signal that the program ignores, handles or waits for
//! is left to it: the program is not ending, or will end in its own way.
#![allow(
    unsafe_code,
    reason = "the crates for signals cannot hand one back to its default, or tell a forked child"
)]

use std::io::{self, Read};
use std::os::fd::IntoRawFd;
use std::os::unix::net::UnixStream;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI32};

use libc::{SIG_DFL, SIGHUP, SIGINT, SIGTERM, c_int, sighandler_t};

use super::{AtExit, CTRL_C_TIMEOUT, shut_down, within};

const ENDING: [c_int; 3] = [SIGTERM, SIGINT, SIGHUP];
/// The others that a program may wait for, and that end it if they reach a thread that does not.
const ALSO_AWAITED: [c_int; 4] = [libc::SIGQUIT, libc::SIGALRM, libc::SIGUSR1, libc::SIGUSR2];

/// The socket's writing end, and the process whose thread reads the other.
static SOCKET: AtomicI32 = AtomicI32::new(-1);
static OWNER: AtomicI32 = AtomicI32::new(0);
/// A signal is being acted on, so a Ctrl-C now ends the process at once.
static IS_FLUSHING: AtomicBool = AtomicBool::new(false);

pub(super) fn flush_on_exit() {
    extern "C" fn at_exit() {
        // The program ran on while a signal's flush did. It still ends by that signal, once the flush is over.
        while IS_FLUSHING.load(SeqCst) && is_owner() {
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        super::at_exit();
    }

    // SAFETY: `at_exit` takes no argument and cannot unwind.
    unsafe { libc::atexit(at_exit) };
}

pub(super) fn flush_on_signals() -> io::Result<()> {
    // A forked child has the handlers, but not the thread. Until it has one, a signal ends it at once.
    if !is_owner() {
        let (reader, writer) = UnixStream::pair()?;
        writer.set_nonblocking(true)?;
        crate::thread::spawn_plain("signal", move || listen(reader))?;
        SOCKET.store(writer.into_raw_fd(), SeqCst);
        IS_FLUSHING.store(false, SeqCst);
        OWNER.store(std::process::id().cast_signed(), SeqCst);
    }
    for signal in ENDING {
        if handler_of(signal) == SIG_DFL {
            set_handler(signal, ours());
        }
    }
    Ok(())
}

/// Threads that `spawn` starts take none of the program's signals, so its `sigwait` or `signalfd` gets them.
pub fn with_signals_blocked<T>(spawn: impl FnOnce() -> T) -> T {
    // SAFETY: all zeros is a valid `sigset_t`, and each call is given pointers to these two.
    unsafe {
        let (mut blocked, mut earlier) = std::mem::zeroed();
        libc::sigemptyset(&raw mut blocked);
        for signal in ENDING.into_iter().chain(ALSO_AWAITED) {
            libc::sigaddset(&raw mut blocked, signal);
        }
        libc::pthread_sigmask(libc::SIG_BLOCK, &raw const blocked, &raw mut earlier);
        let spawned = spawn();
        libc::pthread_sigmask(libc::SIG_SETMASK, &raw const earlier, std::ptr::null_mut());
        spawned
    }
}

fn is_owner() -> bool {
    OWNER.load(SeqCst) == std::process::id().cast_signed()
}

fn listen(mut socket: UnixStream) {
    let mut number = [0];
    while socket.read_exact(&mut number).is_ok() {
        let signal = c_int::from(number[0]);
        let AtExit { timeout, flush_on_signal } = AtExit::current();
        let timeout = if signal == SIGINT { timeout.min(CTRL_C_TIMEOUT) } else { timeout };
        // The first process of a container is not ended by a signal that it does not handle, so it goes on.
        if std::process::id() == 1 {
            within(timeout, |timeout| drop(spanbus::flush(timeout)));
        } else {
            if flush_on_signal {
                within(timeout, shut_down);
            }
            end_by(signal);
        }
        IS_FLUSHING.store(false, SeqCst);
    }
}

extern "C" fn handle(signal: c_int) {
    // A handler that the program installed later, such as tokio's, calls the one before it.
    if handler_of(signal) != ours() {
        return;
    }
    // The others often come twice: from `timeout`, from a wrapper that passes one on, or from a shell.
    if signal != SIGINT && is_owner() && IS_FLUSHING.load(SeqCst) {
        return;
    }
    let is_handed_over = is_owner()
        && !IS_FLUSHING.swap(true, SeqCst)
        // SAFETY: `write` is safe in a handler, and the byte outlives the call.
        && unsafe { libc::write(SOCKET.load(SeqCst), [signal as u8].as_ptr().cast(), 1) == 1 };
    if !is_handed_over {
        end_by(signal);
    }
}

fn ours() -> sighandler_t {
    handle as extern "C" fn(c_int) as sighandler_t
}

/// Has `signal` do to the process what it does by default.
pub fn end_by(signal: c_int) {
    set_handler(signal, SIG_DFL);
    // SAFETY: both calls are safe in a handler, and take no pointer.
    unsafe { libc::kill(libc::getpid(), signal) };
}

fn handler_of(signal: c_int) -> sighandler_t {
    // SAFETY: all zeros is a valid `sigaction`, and with no new action the call only fills in the old one.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &raw mut action);
        action.sa_sigaction
    }
}

fn set_handler(signal: c_int, handler: sighandler_t) {
    // SAFETY: all zeros is a valid `sigaction`, and `handler` is the default or `handle`.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = handler;
        action.sa_flags = libc::SA_RESTART;
        libc::sigaction(signal, &raw const action, std::ptr::null_mut());
    }
}

/// Whether the process ignores `signal`, as it does a hang-up under `nohup`.
pub fn is_ignored(signal: c_int) -> bool {
    handler_of(signal) == libc::SIG_IGN
}

//! Flushing on SIGTERM and SIGINT, which then end the process as they would have.
//!
//! A handler may do almost nothing, so it writes the signal's number to a socket, and a thread does the
//! rest. A signal that the program ignores or handles is left to it: the program is not ending, or will
//! end in its own way.
#![allow(
    unsafe_code,
    reason = "the crates for signals cannot hand one back to its default, or tell a forked child"
)]

use std::io::{self, Read};
use std::os::fd::IntoRawFd;
use std::os::unix::net::UnixStream;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI32};
use std::time::Duration;

use libc::{SIG_DFL, SIGINT, SIGTERM, c_int, sighandler_t};

/// The socket's writing end, and the process whose thread reads the other.
static SOCKET: AtomicI32 = AtomicI32::new(-1);
static OWNER: AtomicI32 = AtomicI32::new(0);
/// A signal is being acted on, so a second one ends the process at once.
static IS_FLUSHING: AtomicBool = AtomicBool::new(false);

pub(super) fn install() -> io::Result<()> {
    // A forked child has the handlers, but not the thread. If it cannot have one, a signal ends it at once.
    spanbus_sink::__private::ON_RESTART.get_or_init(|| || drop(install()));
    let process = std::process::id().cast_signed();
    if OWNER.load(SeqCst) != process {
        let (reader, writer) = UnixStream::pair()?;
        writer.set_nonblocking(true)?;
        std::thread::Builder::new().name("spanbus-signal".into()).spawn(move || listen(reader))?;
        SOCKET.store(writer.into_raw_fd(), SeqCst);
        OWNER.store(process, SeqCst);
    }
    for signal in [SIGTERM, SIGINT] {
        if handler_of(signal) == SIG_DFL {
            set_handler(signal, ours());
        }
    }
    Ok(())
}

fn listen(mut socket: UnixStream) {
    let mut number = [0];
    while socket.read_exact(&mut number).is_ok() {
        let running = super::current().filter(|running| running.flush_on_signal);
        // The first process of a container is not ended by a signal that it does not handle, so it goes on.
        if std::process::id() == 1 {
            spanbus::flush(running.map_or(Duration::ZERO, |running| running.timeout));
            IS_FLUSHING.store(false, SeqCst);
            continue;
        }
        if let Some(running) = running {
            super::shut_down(running);
        }
        end_by(number[0].into());
    }
}

extern "C" fn handle(signal: c_int) {
    // A handler that the program installed later, such as tokio's, calls the one before it.
    if handler_of(signal) != ours() {
        return;
    }
    // SAFETY: `getpid` and `write` are safe in a handler, and the byte outlives the call.
    let is_handed_over = unsafe {
        libc::getpid() == OWNER.load(SeqCst)
            && !IS_FLUSHING.swap(true, SeqCst)
            && libc::write(SOCKET.load(SeqCst), [signal as u8].as_ptr().cast(), 1) == 1
    };
    if !is_handed_over {
        end_by(signal);
    }
}

fn ours() -> sighandler_t {
    handle as extern "C" fn(c_int) as sighandler_t
}

fn end_by(signal: c_int) {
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

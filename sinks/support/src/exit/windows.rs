//! The hooks on Windows: for a return from `main`, for `process::exit`, and for the console's Ctrl-C.
//!
//! `process::exit` calls `ExitProcess`, which runs no `atexit` function, and ends the sinks' threads before
//! it tells anyone. So this module takes that function's place in the program's own import table, flushes,
//! and then calls it.
#![allow(unsafe_code, reason = "the standard library has none of these hooks")]

use std::ffi::c_void;
use std::io;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use super::{AtExit, CTRL_C_TIMEOUT, at_exit, within};

type ExitProcess = unsafe extern "system" fn(code: u32) -> !;

const PAGE_READWRITE: u32 = 4;
/// Ctrl-C and Ctrl-Break. The events after them are a closed console, a log-off and a shutdown.
const LAST_KEY_EVENT: u32 = 1;

// Not under `link`, which would make this an import itself.
unsafe extern "C" {
    /// The linker's name for the entry in the import table.
    #[cfg_attr(target_arch = "x86", link_name = "\x01__imp__ExitProcess@4")]
    #[cfg_attr(not(target_arch = "x86"), link_name = "__imp_ExitProcess")]
    static mut IMPORTED_EXIT: ExitProcess;
}

#[link(name = "kernel32")]
unsafe extern "system" {
    fn VirtualProtect(address: *const c_void, size: usize, new: u32, old: *mut u32) -> i32;
    fn SetConsoleCtrlHandler(handler: extern "system" fn(u32) -> i32, add: i32) -> i32;
}

static SYSTEM_EXIT: OnceLock<ExitProcess> = OnceLock::new();

pub(super) fn flush_on_exit() {
    let entry = &raw mut IMPORTED_EXIT;
    let mut protection = 0;
    // SAFETY: `at_exit` cannot unwind. The entry is one aligned pointer, which is written only while its
    // page is writable, and with a function of the same signature.
    unsafe {
        libc::atexit(at_exit);
        if VirtualProtect(entry.cast(), size_of::<ExitProcess>(), PAGE_READWRITE, &raw mut protection) != 0 {
            SYSTEM_EXIT.get_or_init(|| entry.read_volatile());
            entry.write_volatile(flush_and_exit);
            VirtualProtect(entry.cast(), size_of::<ExitProcess>(), protection, &raw mut protection);
        }
    }
}

unsafe extern "system" fn flush_and_exit(code: u32) -> ! {
    at_exit();
    // SAFETY: it is the system's own function, which the caller meant to call.
    unsafe { SYSTEM_EXIT.wait()(code) }
}

pub(super) fn flush_on_signals() -> io::Result<()> {
    static IS_INSTALLED: AtomicBool = AtomicBool::new(false);
    // SAFETY: the handler has the signature that the system asks for.
    if !IS_INSTALLED.swap(true, SeqCst) && unsafe { SetConsoleCtrlHandler(on_console_event, 1) } == 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(())
}

/// Only flushes, and passes the event on: a handler that the program set earlier may keep it running.
extern "system" fn on_console_event(event: u32) -> i32 {
    let AtExit { timeout, flush_on_signal } = AtExit::current();
    if flush_on_signal {
        let timeout = if event <= LAST_KEY_EVENT { timeout.min(CTRL_C_TIMEOUT) } else { timeout };
        within(timeout, |timeout| drop(spanbus::flush(timeout)));
    }
    0
}

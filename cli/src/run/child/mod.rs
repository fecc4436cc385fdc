//! The child process. It has our terminal and streams, gets the signals that are sent to us, and we end as it does.

#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

use std::ffi::OsStr;
use std::io;
use std::process::ExitCode;

#[cfg(unix)]
pub(super) use self::unix::{Signals, end_like, run, was_asked_to_stop};
#[cfg(windows)]
pub(super) use self::windows::{Signals, end_like, run, was_asked_to_stop};
use crate::terminal;

/// Gives the exit code that a shell would.
pub(super) fn report_failed_start(program: &OsStr, error: &io::Error) -> ExitCode {
    terminal::note(format!("cannot run {}: {error}", program.display()));
    ExitCode::from(if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 })
}

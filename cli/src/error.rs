//! Why a command could not do its work. `main` prints it, and ends with its exit code.

use std::fmt;
use std::io;
use std::process::ExitCode;

use crate::terminal;

/// The exit code of a command that could not run, which is also `clap`'s for bad arguments.
pub(crate) const CANNOT_RUN: u8 = 2;

#[derive(Debug)]
pub(crate) enum Error {
    /// A sentence for the user that names the cause.
    Message(String),
    /// Whoever read standard output has seen enough, as `head` does. That is no failure.
    OutputClosed,
}

impl Error {
    pub(crate) fn new(message: impl fmt::Display) -> Self {
        Self::Message(message.to_string())
    }

    /// For a write to standard output that failed.
    pub(crate) fn writing(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::OutputClosed,
            _ => Self::new(format!("cannot write to standard output: {error}")),
        }
    }

    /// Tells the user, and gives the code to end with.
    pub(crate) fn report(self) -> ExitCode {
        match self {
            Self::Message(message) => {
                terminal::note(message);
                ExitCode::from(CANNOT_RUN)
            }
            Self::OutputClosed => ExitCode::SUCCESS,
        }
    }
}

//! The console gives Ctrl-C and Ctrl-Break to the child too, so we only have to outlive them.

use std::io;
use std::process::{ExitCode, ExitStatus};

use tokio::process::Command;
use tokio::signal::windows::{CtrlBreak, CtrlC, ctrl_break, ctrl_c};

use crate::Error;

const STATUS_CONTROL_C_EXIT: i32 = 0xC000_013A_u32.cast_signed();

pub(crate) struct Signals(CtrlC, CtrlBreak);

impl Signals {
    pub(crate) fn listen() -> Result<Self, Error> {
        let cannot_listen = |error| Error::new(format!("cannot listen for Ctrl-C: {error}"));
        Ok(Self(ctrl_c().map_err(cannot_listen)?, ctrl_break().map_err(cannot_listen)?))
    }

    /// Waits until we are asked to stop.
    pub(crate) async fn interruption(&mut self) {
        tokio::select! {
            _ = self.0.recv() => {}
            _ = self.1.recv() => {}
        }
    }
}

pub(crate) async fn run(mut command: Command, signals: &mut Signals) -> io::Result<ExitStatus> {
    let mut child = command.spawn()?;
    loop {
        tokio::select! {
            () = signals.interruption() => {}
            status = child.wait() => return status,
        }
    }
}

pub(crate) fn was_asked_to_stop(status: ExitStatus) -> bool {
    status.code() == Some(STATUS_CONTROL_C_EXIT)
}

/// An `ExitCode` has only eight of the code's 32 bits.
pub(crate) fn end_like(status: ExitStatus) -> ExitCode {
    std::process::exit(status.code().unwrap_or(1))
}

//! Hearing the diagnostics of the SDK and the sinks, which would otherwise go to standard error unexplained.

use std::sync::mpsc::{self, Receiver};

use spanbus::{Config, Diagnostic};

/// How a sink's last word begins. It only repeats the counts, which the commands print themselves.
const SUMMING_UP: &str = "shut down with";

pub(crate) struct Warnings {
    heard: Receiver<Diagnostic>,
}

impl Warnings {
    /// Takes over the process's diagnostics hook.
    pub(crate) fn listen() -> Self {
        let (sender, heard) = mpsc::channel();
        spanbus::configure(Config::new().diagnostics(move |warning: &Diagnostic| {
            if !warning.message().starts_with(SUMMING_UP) {
                let _ = sender.send(warning.clone());
            }
        }));
        Self { heard }
    }

    /// Those since the last call.
    pub(crate) fn take(&self) -> Vec<Diagnostic> {
        self.heard.try_iter().collect()
    }
}

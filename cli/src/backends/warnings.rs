//! Hearing the diagnostics of the SDK and the sinks, which would otherwise go to standard error unexplained.

use std::sync::mpsc::{self, Receiver};

use spanbus::{Config, Diagnostic};
use spanbus_sdk::__private::Setup;

use super::mask::Secrets;

/// How a sink's last word begins. It only repeats the counts, which the commands print themselves.
const SUMMING_UP: &str = "shut down with";

pub(crate) struct Warnings {
    heard: Receiver<Diagnostic>,
    secrets: Secrets,
}

pub(crate) struct Warning {
    /// `config`, or a type of backend.
    pub(crate) source: String,
    pub(crate) message: String,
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
        Self { heard, secrets: Secrets::default() }
    }

    pub(crate) fn hide_secrets_of(&mut self, setup: &Setup) {
        self.secrets = Secrets::of(&setup.backends());
    }

    /// Those since the last call.
    pub(crate) fn take(&self) -> Vec<Warning> {
        let masked = |heard: Diagnostic| Warning {
            source: heard.source().to_owned(),
            message: self.secrets.hide_in(heard.message()),
        };
        self.heard.try_iter().map(masked).collect()
    }
}

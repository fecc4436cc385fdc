//! Hearing the diagnostics of the SDK and the sinks, which would otherwise go to standard error unexplained.

use std::sync::mpsc::{self, Receiver};

use spanbus::{Config, Diagnostic, DiagnosticKind};
use spanbus_sdk::internal::Setup;

use super::mask::Secrets;

pub(crate) struct Warnings {
    heard: Receiver<Diagnostic>,
    secrets: Secrets,
}

pub(crate) struct Warning {
    /// `config`, or a type of backend.
    pub(crate) source: String,
    pub(crate) kind: DiagnosticKind,
    pub(crate) message: String,
    /// The message without its opening words, which may promise another try.
    pub(crate) cause: String,
}

impl Warnings {
    /// Takes over the process's diagnostics hook.
    pub(crate) fn listen() -> Self {
        let (sender, heard) = mpsc::channel();
        spanbus::configure(Config::new().diagnostics(move |warning: &Diagnostic| {
            // The commands print the counts themselves.
            if warning.kind() != DiagnosticKind::Summary {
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
            kind: heard.kind(),
            cause: self.secrets.hide_in(heard.cause()),
            message: self.secrets.hide_in(heard.message()),
        };
        self.heard.try_iter().map(masked).collect()
    }
}

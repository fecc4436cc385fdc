//! The SDK, from settings to what backends receive. The tests take turns.
#![cfg(all(feature = "console", feature = "json"))]

#[cfg(all(
    feature = "phoenix",
    feature = "mlflow",
    feature = "sentry",
    feature = "traceloop",
    feature = "splunk",
    feature = "evals"
))]
mod backends;
mod defaults;
#[cfg(all(feature = "phoenix", feature = "mlflow", feature = "sentry", feature = "judge"))]
mod effects;
mod filters;
mod layers;
mod mistakes;
mod own_types;
#[cfg(all(feature = "phoenix", feature = "mlflow", feature = "langfuse", feature = "evals"))]
mod scores;
#[cfg(feature = "tracing")]
mod tracing_bridge;

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use spanbus::testing::Captured;
use spanbus_sdk::Builder;

/// A turn on the bus, with a folder of its own.
struct Case {
    folder: tempfile::TempDir,
    _turn: MutexGuard<'static, ()>,
}

impl Case {
    fn new() -> Self {
        static TURN: Mutex<()> = Mutex::new(());
        Self {
            _turn: TURN.lock().unwrap_or_else(PoisonError::into_inner),
            folder: tempfile::tempdir().unwrap(),
        }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// A builder with this file, and only these variables. `${DIR}` is the folder.
    fn builder(&self, file: impl AsRef<[u8]>, variables: &[(&str, &str)]) -> Builder {
        std::fs::write(self.path("c.yaml"), file).unwrap();
        let own = [("SPANBUS_CONFIG", self.path("c.yaml")), ("DIR", self.path(""))]
            .map(|(name, path)| (name, path.display().to_string()));
        spanbus_sdk::builder().variables(
            own.into_iter().chain(variables.iter().map(|(name, value)| (*name, (*value).to_owned()))),
        )
    }

    /// The events in a log, which is then removed.
    fn log(&self, name: &str) -> Captured {
        let events: Vec<_> =
            spanbus_json::Reader::open(self.path(name)).unwrap().map(Result::unwrap).collect();
        std::fs::remove_file(self.path(name)).unwrap();
        events.into()
    }
}

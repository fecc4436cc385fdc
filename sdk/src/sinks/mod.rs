//! Each backend's settings as a sink. [`queue`] reads what all types share, and each type has a file.

#[cfg(feature = "console")]
mod console;
#[cfg(feature = "json")]
mod json;
mod new_paths;
#[cfg(feature = "otlp")]
mod otlp;
mod queue;
#[cfg(feature = "sentry")]
mod sentry;

use spanbus_sink::Sink;

use self::new_paths::NewPaths;
use self::queue::Queue;
use crate::config::schema::{SPOOL_DIR, SPOOL_MAX_BYTES};
use crate::config::{Config, lacks_feature, size, warn};
use crate::policy::Policy;
use crate::{Backend, ConfigError};

pub(crate) struct Sinks<'a> {
    pub(crate) config: &'a Config,
    pub(crate) policy: &'a Policy,
    /// In test mode settings are checked, but no file is made.
    #[allow(dead_code, reason = "a build may have no backend that makes one")]
    pub(crate) dry: bool,
    #[cfg(feature = "otlp")]
    pub(crate) emitters: &'a spanbus_otel::emit::Emitters,
}

impl Sinks<'_> {
    /// If one fails, the files and folders that the others have made are removed.
    pub(crate) fn build_all(&self) -> Result<Vec<Sink>, ConfigError> {
        // Checked even if no backend has a spool.
        if let Some(max_bytes) = self.config.get(&SPOOL_MAX_BYTES) {
            size(max_bytes)?;
        }
        self.warn_of_unread_exporter();
        // Declared before the sinks, so that it outlives their open files.
        let mut new_paths = NewPaths::default();
        let mut sinks = Vec::new();
        if let Some(folder) = self.config.get(&SPOOL_DIR) {
            new_paths.expect(folder.value());
        }
        for (index, backend) in self.config.backends.iter().enumerate() {
            let is_first = !self.config.backends[..index].iter().any(|earlier| earlier.kind == backend.kind);
            let mut backend = backend.clone();
            backend.check_keys()?;
            if is_first {
                backend.read_variables(&self.config.env);
            }
            if let Some(file) = backend.get("path") {
                new_paths.expect(file.value());
            }
            let queue = Queue::read(&backend, self.policy)?;
            if let Some(sink) = self.build(&backend, is_first, queue)? {
                sinks.push(sink);
            }
        }
        new_paths.keep();
        Ok(sinks)
    }

    /// `None` for a backend that is turned off.
    #[allow(unused_variables, reason = "what is used depends on the features")]
    fn build(&self, backend: &Backend, is_first: bool, queue: Queue) -> Result<Option<Sink>, ConfigError> {
        match backend.kind.name {
            #[cfg(feature = "console")]
            "console" => console::build(backend, queue).map(Some),
            #[cfg(feature = "json")]
            "json" => json::build(backend, queue, self.dry).map(Some),
            #[cfg(feature = "otlp")]
            "otlp" => self.otlp(backend, queue, is_first),
            #[cfg(feature = "phoenix")]
            "phoenix" => self.phoenix(backend, queue),
            #[cfg(feature = "mlflow")]
            "mlflow" => self.mlflow(backend, queue),
            #[cfg(feature = "langfuse")]
            "langfuse" => self.langfuse(backend, queue),
            #[cfg(feature = "sentry")]
            "sentry" => self.sentry(backend, queue).map(Some),
            name => Err(backend.origin.error(lacks_feature(name))),
        }
    }

    #[cfg(any(feature = "otlp", feature = "sentry"))]
    fn spool(&self) -> Result<Option<spanbus_sink::Spool>, ConfigError> {
        let Some(folder) = self.config.get(&SPOOL_DIR).filter(|_| !self.dry) else { return Ok(None) };
        let mut spool = spanbus_sink::Spool::new(folder.value());
        if let Some(max_bytes) = self.config.get(&SPOOL_MAX_BYTES) {
            spool = spool.max_bytes(size(max_bytes)?);
        }
        spanbus_sink::__private::prepare_spool_named(spool, folder).map(Some)
    }

    /// An OTLP backend reads this variable itself.
    fn warn_of_unread_exporter(&self) {
        let has = |name: &str| self.config.backends.iter().any(|backend| backend.kind.name == name);
        if let Some(exporter) = self.config.env.get("OTEL_TRACES_EXPORTER")
            && !has("otlp")
            && !exporter.value().eq_ignore_ascii_case("none")
            && !has(&exporter.value().to_ascii_lowercase())
        {
            warn(&exporter.error(
                "it has no effect; name backends in SPANBUS_BACKENDS, as in SPANBUS_BACKENDS=console",
            ));
        }
    }
}

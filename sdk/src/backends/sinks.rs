//! Building every backend's sink, or none.

use spanbus::Filter;
use spanbus_sink::Sink;

use super::BackendConfig;
use super::new_paths::NewPaths;
use super::queue::Queue;
use crate::ConfigError;
use crate::config::schema::{SPOOL_DIR, SPOOL_MAX_BYTES};
use crate::config::{Config, filter, size, warn};
use crate::policy::Policy;

pub(crate) struct Sinks<'a> {
    pub(crate) config: &'a Config,
    pub(crate) policy: &'a Policy,
    /// In test mode settings are checked, but no file is made.
    pub(crate) dry: bool,
    #[cfg(feature = "otlp")]
    pub(crate) emitters: &'a spanbus_otel::emit::Emitters,
}

pub(crate) struct Built {
    /// The name of its type.
    pub(crate) kind: &'static str,
    pub(crate) sink: Sink,
    pub(crate) own_filter: Filter,
}

impl Sinks<'_> {
    /// If one fails, the files and folders that the others have made are removed.
    pub(crate) fn build_all(&self) -> Result<Vec<Built>, ConfigError> {
        // Checked even if no backend has a spool.
        if let Some(max_bytes) = self.config.get(&SPOOL_MAX_BYTES) {
            size(max_bytes)?;
        }
        self.warn_of_unread_exporter();
        // Declared before the sinks, so that it outlives their open files.
        let mut new_paths = NewPaths::default();
        let mut built = Vec::new();
        if let Some(folder) = self.config.get(&SPOOL_DIR) {
            new_paths.expect(folder.value());
        }
        for (index, backend) in self.config.backends.iter().enumerate() {
            let is_first_of_its_type =
                self.config.backends[..index].iter().all(|other| other.kind != backend.kind);
            let its_type = self.config.type_of(backend)?;
            let mut backend = backend.clone();
            its_type.check_keys(&backend)?;
            if is_first_of_its_type {
                its_type.read_variables(&mut backend, &self.config.env);
            }
            if let Some(file) = backend.get("path") {
                new_paths.expect(file.value());
            }
            let own_filter = filter(backend.get("filter"))?;
            let queue = Queue::read(&backend, self.policy)?;
            let config = BackendConfig { backend: &backend, is_first_of_its_type, queue, all: self };
            if let Some(sink) = (its_type.build)(&config)? {
                built.push(Built { kind: its_type.name, sink, own_filter });
            }
        }
        new_paths.keep();
        Ok(built)
    }

    /// An OTLP backend reads this variable itself.
    fn warn_of_unread_exporter(&self) {
        let has = |name: &str| self.config.backends.iter().any(|backend| backend.kind == name);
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

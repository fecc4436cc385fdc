//! What a type of backend is given to build a sink from.

use std::fmt;

use spanbus_sink::Options;
use spanbus_sink::settings::Setting;

use super::queue::Queue;
use super::{Backend, Sinks};
use crate::ConfigError;
use crate::config::schema::SERVICE_NAME;

/// One backend's settings, from the file, the environment and code. Its keys are known to be its type's.
///
/// A [`Setting`] knows where it came from, so the errors that it makes read like the SDK's own.
pub struct BackendConfig<'a> {
    pub(super) backend: &'a Backend,
    #[allow(dead_code, reason = "only OTLP asks")]
    pub(super) is_first_of_its_type: bool,
    pub(super) queue: Queue,
    /// What all backends share.
    pub(super) all: &'a Sinks<'a>,
}

impl BackendConfig<'_> {
    /// The value of `key` in the latest layer that has one.
    pub fn get(&self, key: &str) -> Option<&Setting> {
        self.backend.get(key)
    }

    /// The same, for a key that it cannot do without.
    ///
    /// # Errors
    /// If no layer has it.
    pub fn required(&self, key: &str) -> Result<&Setting, ConfigError> {
        let Backend { origin, kind, .. } = self.backend;
        self.get(key).ok_or_else(|| origin.error(format_args!("a {kind} backend needs `{key}`")))
    }

    /// The names and values under `headers`, if its type has that key. Of two with one name, the later should win.
    pub fn headers(&self) -> impl Iterator<Item = (&str, &Setting)> {
        self.backend.headers.iter().map(|header| (header.name.as_str(), &header.setting))
    }

    /// The service's name, which only test mode may lack.
    pub fn service_name(&self) -> Option<&str> {
        self.all.config.get(&SERVICE_NAME).map(Setting::value)
    }

    /// `defaults`, with the backend's `queue` settings and the tail sampling that is configured.
    pub fn options(&self, defaults: Options) -> Options {
        self.queue.apply(defaults)
    }

    /// Whether the sink is built only to check its settings, as in test mode. It should then create no file.
    pub fn is_dry_run(&self) -> bool {
        self.all.dry
    }

    /// The spool that is configured, if any, for a [`ReliableSink`](spanbus_sink::ReliableSink).
    ///
    /// # Errors
    /// If its size is invalid, or its folder cannot be created.
    #[cfg(feature = "spool")]
    pub fn spool(&self) -> Result<Option<spanbus_sink::Spool>, ConfigError> {
        use crate::config::schema::{SPOOL_DIR, SPOOL_MAX_BYTES};

        let Some(folder) = self.all.config.get(&SPOOL_DIR).filter(|_| !self.all.dry) else { return Ok(None) };
        let mut spool = spanbus_sink::Spool::new(folder.value());
        if let Some(max_bytes) = self.all.config.get(&SPOOL_MAX_BYTES) {
            spool = spool.max_bytes(crate::config::size(max_bytes)?);
        }
        spanbus_sink::internal::spool::prepare_named(spool, folder).map(Some)
    }
}

impl fmt::Debug for BackendConfig<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("BackendConfig").field(self.backend).finish()
    }
}

//! The environment's layer. OpenTelemetry's general variables are read first, so that a setting's own
//! variable wins over them.

use percent_encoding::percent_decode_str;
use spanbus::{Diagnostic, diagnose};
use spanbus_genai::ContentPlace;
use spanbus_sink::settings::Setting;

use super::schema::{CAPTURE, CONTENT_PLACE, RESOURCE, SETTINGS};
use super::{Config, Layer};
use crate::{Backend, BackendType, ConfigError};

pub(super) const BACKENDS: &str = "SPANBUS_BACKENDS";

impl Config {
    pub(super) fn read_variables(&mut self) -> Result<(), ConfigError> {
        let env = self.env.clone();
        if let Some(attributes) = env.get("OTEL_RESOURCE_ATTRIBUTES") {
            for (name, value) in attributes.value().split(',').filter_map(|pair| pair.split_once('=')) {
                if let Some((_, key)) = RESOURCE.iter().find(|(known, _)| *known == name.trim()) {
                    let value = percent_decode_str(value).decode_utf8_lossy();
                    self.set(key, Layer::Environment, attributes.with_value(value));
                }
            }
        }
        self.standard_place = ContentPlace::from_variables(|name| Some(env.get(name)?.value().to_owned()));
        if let Some(place) = self.standard_place {
            let variable =
                Setting::new("OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGES", "environment variable", "");
            self.set(&CAPTURE, Layer::Environment, variable.with_value(place != ContentPlace::None));
            if place != ContentPlace::None {
                self.set(&CONTENT_PLACE, Layer::Environment, variable.with_value(format_args!("{place:?}")));
            }
        }
        for key in SETTINGS {
            if let Some(setting) = key.variables.iter().find_map(|name| env.get(name)) {
                self.set(key, Layer::Environment, setting.clone());
            }
        }
        self.warn_of_slips();
        self.read_backends()
    }

    /// `SPANBUS_BACKENDS` says which backends there are. Without it, a variable that names a
    /// receiver adds one.
    fn read_backends(&mut self) -> Result<(), ConfigError> {
        if let Some(list) = self.env.get(BACKENDS).cloned() {
            let names = list.value().split(',').filter(|name| !name.trim().is_empty());
            let mut named: Vec<_> = names.map(|name| Backend::named(list.with_value(name))).collect();
            named.retain(|backend| !self.skips(backend));
            for backend in &named {
                self.type_of(backend)?;
            }
            self.backends.retain(|known| named.iter().any(|backend| backend.kind == known.kind));
            self.merge_backends(named);
            return Ok(());
        }
        let mut has_only_defaults = self.listed_by == Some(Layer::Defaults);
        for kind in self.types.clone() {
            if let Some(variable) = kind.added_by.iter().find_map(|name| self.env.get(name)) {
                let backend = Backend::named(variable.with_value(kind.name));
                if has_only_defaults {
                    self.backends.clear();
                    has_only_defaults = false;
                }
                self.merge_backends(vec![backend]);
            }
        }
        Ok(())
    }

    /// Other programs' variables may share the prefix, so only a near miss is worth a word.
    fn warn_of_slips(&self) {
        let of_backends: Vec<String> = self.types.iter().flat_map(BackendType::variable_names).collect();
        let known: Vec<_> = SETTINGS
            .iter()
            .flat_map(|key| key.variables)
            .copied()
            .chain(of_backends.iter().map(String::as_str))
            .chain([BACKENDS, "SPANBUS_CONFIG"])
            .collect();
        for name in self.env.names().filter(|name| name.starts_with("SPANBUS_") && !known.contains(name)) {
            if let Some(meant) = known.iter().find(|known| strsim::damerau_levenshtein(known, name) <= 2) {
                diagnose(Diagnostic::warning(
                    "config",
                    format!("{name} is not a setting; did you mean {meant}?"),
                ));
            }
        }
    }
}

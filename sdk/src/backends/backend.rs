//! One backend's settings from every layer. Each type's file adds its own constructor.

use std::fmt::Display;

use spanbus_sink::settings::Setting;

use crate::config::Layer;

/// One value that a backend was given.
#[derive(Clone, Debug)]
pub(crate) struct Given {
    pub(crate) layer: Layer,
    /// A key, or a header's name.
    pub(crate) name: String,
    pub(crate) setting: Setting,
}

/// A place for events to go, named in code. It overrides the settings of the first backend of its
/// type from the file or the environment, or else is added to them.
#[derive(Clone, Debug)]
#[must_use = "pass it to `Builder::backend`"]
pub struct Backend {
    /// The name of its type, in lower case.
    pub(crate) kind: String,
    /// Where it was named.
    pub(crate) origin: Setting,
    pub(crate) values: Vec<Given>,
    pub(crate) headers: Vec<Given>,
}

impl Backend {
    /// A backend of the type of this name, such as one that was [registered](crate::BackendType). An unknown
    /// type fails at start-up.
    pub fn of_type(name: &str) -> Self {
        Self::named(Setting::in_code(format!("backend {name}"), name))
    }

    /// Sets a key that this type has in the config file, such as `protocol` or `queue.bytes`. An unknown
    /// one fails at start-up.
    pub fn set(mut self, key: &str, value: impl Display) -> Self {
        self.put(Layer::Code, key, Setting::in_code(format!("{}.{key}", self.kind), value));
        self
    }

    /// Adds a header to its requests.
    pub fn header(mut self, name: &str, value: impl Display) -> Self {
        let setting = Setting::in_code(format!("{}.headers", self.kind), value);
        self.headers.push(Given { layer: Layer::Code, name: name.to_owned(), setting });
        self
    }

    pub(crate) fn named(name: Setting) -> Self {
        Self { kind: name.value().to_lowercase(), origin: name, values: Vec::new(), headers: Vec::new() }
    }

    pub(crate) fn put(&mut self, layer: Layer, key: &str, setting: Setting) {
        if layer == Layer::Code || !setting.value().is_empty() {
            self.values.push(Given { layer, name: key.to_owned(), setting });
        }
    }

    pub(crate) fn merge(&mut self, later: Self) {
        self.values.extend(later.values);
        self.headers.extend(later.headers);
    }

    /// The value of `key` in the latest layer that has one.
    pub(crate) fn given(&self, key: &str) -> Option<&Given> {
        self.values.iter().filter(|value| value.name == key).max_by_key(|value| value.layer)
    }

    pub(crate) fn get(&self, key: &str) -> Option<&Setting> {
        self.given(key).map(|value| &value.setting)
    }
}

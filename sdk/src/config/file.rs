//! Finding the config file, and reading its settings.
//!
//! A [`Reader`] walks the YAML tree, and knows each node by its *path*, such as `privacy.capture_content`
//! or `backends[0].endpoint`. Every setting and every error carries that path and its line.

use std::io::Read;
use std::path::PathBuf;

use spanbus::internal::text::prefix;
use spanbus_sink::internal::text::decoded;
use spanbus_sink::settings::{Env, Setting};

use super::schema::SETTINGS;
use super::yaml::{self, Entry, Node, Value};
use super::{Config, Layer, paths, unknown};
use crate::ConfigError;
use crate::backends::{Backend, Given};

const MAX_BYTES: u64 = 1 << 20;
/// The settings that may be written as lists.
const LISTS: [&str; 3] = ["emitters", "evaluations.evaluators", "privacy.exempt_keys"];

pub(super) enum Found {
    File { name: String, text: String },
    Nothing { searched: String },
}

/// A file that was named must exist.
pub(super) fn find(named: Option<Setting>, env: &Env) -> Result<Found, ConfigError> {
    let Some(file) = named.or_else(|| env.get("SPANBUS_CONFIG").cloned()).or_else(|| in_usual_place(env))
    else {
        let searched = "SPANBUS_CONFIG is unset, and there is no ./spanbus.yaml or ~/.spanbus/config.yaml";
        return Ok(Found::Nothing { searched: searched.into() });
    };
    let file = paths::expand(&file, env)?;
    let text = read(file.value())
        .map_err(|cause| file.error(format_args!("cannot read {}: {cause}", file.value())))?;
    Ok(Found::File { name: file.value().to_owned(), text })
}

fn in_usual_place(env: &Env) -> Option<Setting> {
    let mut places = vec![PathBuf::from("spanbus.yaml"), PathBuf::from("spanbus.yml")];
    places.extend(paths::home(env).map(|home| home.join(".spanbus/config.yaml")));
    let path = places.iter().find(|path| path.exists())?;
    Some(Setting::new("config file", "the default place", path.display()))
}

fn read(path: &str) -> Result<String, Box<dyn std::error::Error>> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)?.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err("a config file has at most 1 MiB".into());
    }
    match std::io::read_to_string(decoded(&bytes[..])) {
        Ok(text) if !text.contains('\0') => Ok(text),
        _ => Err("it is not UTF-8, nor UTF-16 with a byte-order mark; save it as UTF-8".into()),
    }
}

/// `Capture-Content` is `capture_content`. A slip in the YAML can make a key of a header or DSN, so
/// a key ends where a name would.
fn normalized(key: &str) -> String {
    let key = key.trim().to_ascii_lowercase().replace('-', "_");
    match key.split_once(|letter: char| !letter.is_alphanumeric() && !"_.".contains(letter)) {
        Some((name, _)) => format!("{name}…"),
        None => key,
    }
}

struct Reader<'a> {
    source: &'a str,
    layer: Layer,
    config: &'a mut Config,
}

impl Config {
    pub(super) fn read_yaml(&mut self, text: &str, source: &str, layer: Layer) -> Result<(), ConfigError> {
        let document = yaml::parse(text).map_err(|yaml::Fault { line, cause }| {
            ConfigError::new("config file", &format!("{source}, line {line}"), cause)
        })?;
        Reader { source, layer, config: self }.section("", &document)
    }
}

impl Reader<'_> {
    /// A setting with no value yet, which names this place in its errors.
    fn at(&self, path: &str, line: usize) -> Setting {
        let name = if path.is_empty() { "config file" } else { prefix(path, 120) };
        Setting::new(name, format!("{}, line {line}", self.source), "")
    }

    fn entries<'n>(&self, path: &str, node: &'n Node) -> Result<&'n [Entry], ConfigError> {
        match &node.value {
            Value::Map(entries) => Ok(entries),
            _ if node.is_null() => Ok(&[]),
            _ => Err(self.at(path, node.line).error("expected keys with values, as in `key: value`")),
        }
    }

    /// `prefix` is the section's path and a dot, or empty for the whole document.
    fn section(&mut self, prefix: &str, node: &Node) -> Result<(), ConfigError> {
        for Entry { key, line, node } in self.entries(prefix.trim_end_matches('.'), node)? {
            let path = format!("{prefix}{}", normalized(key));
            let inner_prefix = format!("{path}.");
            if let Some(known) = SETTINGS.iter().find(|known| known.path == path) {
                let setting = self.scalar(&path, node)?;
                self.config.set(known, self.layer, setting);
            } else if path == "backends" {
                self.backends(node)?;
            } else if path == "prices" {
                self.prices(node)?;
            } else if SETTINGS.iter().any(|known| known.path.starts_with(&inner_prefix)) {
                self.section(&inner_prefix, node)?;
            } else if !path.starts_with("x_") {
                return Err(self.at(&path, *line).error(unknown("key", key, keys_under(prefix))));
            }
        }
        Ok(())
    }

    fn prices(&mut self, node: &Node) -> Result<(), ConfigError> {
        for model in self.entries("prices", node)? {
            let path = format!("prices.{}", model.key.escape_debug());
            let mut rates = Vec::new();
            for rate in self.entries(&path, &model.node)? {
                let name = normalized(&rate.key);
                rates.push((name.clone(), self.scalar(&format!("{path}.{name}"), &rate.node)?));
            }
            let price = super::prices::read(&self.at(&path, model.line), &rates)?;
            self.config.prices.push((model.key.clone(), price));
            self.config.rates.extend(rates.into_iter().map(|(_, rate)| rate));
        }
        Ok(())
    }

    fn backends(&mut self, node: &Node) -> Result<(), ConfigError> {
        if node.is_null() {
            return Ok(());
        }
        let Value::List(items) = &node.value else {
            return Err(self.at("backends", node.line).error("expected a list, as in `- { type: console }`"));
        };
        let mut backends = Vec::new();
        for (index, item) in items.iter().enumerate() {
            backends.extend(self.backend(&format!("backends[{index}]"), item)?);
        }
        self.config.backends = backends;
        self.config.listed_by = Some(self.layer);
        Ok(())
    }

    /// A backend is its type's name alone, or a map with a `type`.
    fn backend(&self, path: &str, node: &Node) -> Result<Option<Backend>, ConfigError> {
        if matches!(node.value, Value::Text(_)) {
            let backend = Backend::named(self.scalar(path, node)?);
            if self.config.skips(&backend) {
                return Ok(None);
            }
            self.config.type_of(&backend)?;
            return Ok(Some(backend));
        }
        let entries = self.entries(path, node)?;
        let is_type = |entry: &Entry| normalized(&entry.key) == "type";
        let Some(type_entry) = entries.iter().find(|entry| is_type(entry)) else {
            return Err(self.at(path, node.line).error("a backend needs a `type`"));
        };
        let mut backend = Backend::named(self.scalar(&format!("{path}.type"), &type_entry.node)?);
        if self.config.skips(&backend) {
            return Ok(None);
        }
        let its_type = self.config.type_of(&backend)?;
        for entry in entries.iter().filter(|entry| !is_type(entry)) {
            let key = normalized(&entry.key);
            if its_type.has_section(&key) {
                for inner in self.entries(&format!("{path}.{key}"), &entry.node)? {
                    let key = format!("{key}.{}", normalized(&inner.key));
                    self.backend_key(&mut backend, path, &key, inner)?;
                }
            } else {
                self.backend_key(&mut backend, path, &key, entry)?;
            }
        }
        Ok(Some(backend))
    }

    /// Gives `backend` the entry's value under `key`, such as `endpoint` or `queue.bytes`.
    fn backend_key(
        &self,
        backend: &mut Backend,
        backend_path: &str,
        key: &str,
        entry: &Entry,
    ) -> Result<(), ConfigError> {
        let path = format!("{backend_path}.{key}");
        self.config.type_of(backend)?.check_key(key, &self.at(&path, entry.line))?;
        match &entry.node.value {
            Value::Map(headers) if key == "headers" => {
                for header in headers {
                    let setting = self.scalar(&path, &header.node)?;
                    backend.headers.push(Given { layer: self.layer, name: header.key.clone(), setting });
                }
            }
            _ => backend.put(self.layer, key, self.scalar(&path, &entry.node)?),
        }
        Ok(())
    }

    /// A single value with its variables filled in. A list of them reads as one with commas.
    fn scalar(&self, path: &str, node: &Node) -> Result<Setting, ConfigError> {
        let setting = self.at(path, node.line);
        let text = |node: &Node| match &node.value {
            Value::Text(text) => expand(text, &self.config.env).map_err(|problem| setting.error(problem)),
            _ => Err(setting.error("expected a single value")),
        };
        let value = match &node.value {
            Value::List(items)
                if path.ends_with("filter") || LISTS.iter().any(|list| path.starts_with(list)) =>
            {
                items.iter().map(text).collect::<Result<Vec<_>, _>>()?.join(",")
            }
            _ => text(node)?,
        };
        Ok(setting.with_value(value))
    }
}

/// The keys that the section with this prefix may have.
fn keys_under(prefix: &str) -> Vec<&'static str> {
    let mut keys: Vec<_> =
        SETTINGS.iter().filter_map(|known| known.path.strip_prefix(prefix)?.split('.').next()).collect();
    if prefix.is_empty() {
        keys.extend(["backends", "prices"]);
    }
    keys
}

/// Fills in `${NAME}` and `${NAME:-default}`. `$$` is a dollar sign.
fn expand(mut text: &str, env: &Env) -> Result<String, String> {
    let mut out = String::new();
    while let Some((before, after)) = text.split_once('$') {
        out.push_str(before);
        let Some(reference) = after.strip_prefix('{') else {
            out.push('$');
            text = after.strip_prefix('$').unwrap_or(after);
            continue;
        };
        let malformed = "expected `${NAME}` or `${NAME:-default}`; write `$$` for a dollar sign";
        let (reference, rest) = reference.split_once('}').ok_or(malformed)?;
        let (name, default) = match reference.split_once(":-") {
            Some((name, default)) => (name, Some(default)),
            None => (reference, None),
        };
        if name.is_empty() || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
            return Err(malformed.into());
        }
        let Some(value) = env.get(name).map(Setting::value).or(default) else {
            return Err(format!("the variable {name:.80} is unset or empty"));
        };
        out.push_str(value);
        if out.len() as u64 > MAX_BYTES {
            return Err("with its variables filled in, the value is over 1 MiB".into());
        }
        text = rest;
    }
    Ok(out + text)
}

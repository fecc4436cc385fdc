//! Finding the config file, and reading its settings.

use std::io::Read;
use std::path::Path;

use spanbus_sink::__private::Encoding;
use spanbus_sink::settings::{Env, Setting};

use super::schema::SETTINGS;
use super::yaml::{self, Node, Value};
use super::{Config, Layer, unknown};
use crate::backend::Given;
use crate::{Backend, ConfigError};

const MAX_BYTES: u64 = 1 << 20;
/// The settings that may be written as lists.
const LISTS: [&str; 3] = ["emitters", "evaluations.evaluators", "privacy.exempt_keys"];

pub(super) enum Found {
    File { name: String, text: String },
    Nothing { searched: String },
}

/// A file that was named must exist.
pub(super) fn find(named: Option<Setting>, env: &Env) -> Result<Found, ConfigError> {
    let home = ["HOME", "USERPROFILE"]
        .into_iter()
        .find_map(|name| env.get(name))
        .map(|home| Path::new(home.value()).join(".spanbus/config.yaml"));
    let usual = [Path::new("spanbus.yaml"), Path::new("spanbus.yml")]
        .into_iter()
        .chain(home.as_deref())
        .find(|path| path.exists());
    let usual = usual.map(|path| Setting::new("config file", "the default place", path.display()));
    let Some(file) = named.or(env.get("SPANBUS_CONFIG").cloned()).or(usual) else {
        let searched = "SPANBUS_CONFIG is unset, and there is no ./spanbus.yaml or ~/.spanbus/config.yaml";
        return Ok(Found::Nothing { searched: searched.into() });
    };
    let text = read(file.value())
        .map_err(|cause| file.error(format_args!("cannot read {}: {cause}", file.value())))?;
    Ok(Found::File { name: file.value().to_owned(), text })
}

fn read(path: &str) -> Result<String, Box<dyn std::error::Error>> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)?.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err("a config file has at most 1 MiB".into());
    }
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16(&bytes.as_chunks().0.iter().map(|pair| unit(*pair)).collect::<Vec<_>>()).ok()
    };
    let text = match Encoding::of(&bytes) {
        Encoding::Utf8 => str::from_utf8(&bytes).ok().map(str::to_owned),
        Encoding::Utf16Le => utf16(u16::from_le_bytes),
        Encoding::Utf16Be => utf16(u16::from_be_bytes),
        Encoding::Utf32 => None,
    };
    Ok(text
        .filter(|text| !text.contains('\0'))
        .ok_or("it is not UTF-8 or UTF-16; save it as one of those")?)
}

/// `Capture-Content` is `capture_content`. A slip in the YAML can make a key of a header or DSN, so
/// a key ends where a name would.
fn normal(key: &str) -> String {
    let key = key.trim().to_ascii_lowercase().replace('-', "_");
    key.split_once(|letter: char| !letter.is_alphanumeric() && !"_.".contains(letter))
        .map_or(key.clone(), |(name, _)| format!("{name}…"))
}

struct Reader<'a> {
    source: &'a str,
    layer: Layer,
    config: &'a mut Config,
}

impl Config {
    pub(super) fn read_yaml(&mut self, text: &str, source: &str, layer: Layer) -> Result<(), ConfigError> {
        let document = yaml::parse(text).map_err(|(line, cause)| {
            ConfigError::new("config file", &format!("{source}, line {line}"), cause)
        })?;
        Reader { source, layer, config: self }.section("", &document)
    }
}

impl Reader<'_> {
    fn at(&self, path: &str, line: usize) -> Setting {
        Setting::new(
            if path.is_empty() { "config file" } else { &path[..path.floor_char_boundary(120)] },
            format!("{}, line {line}", self.source),
            "",
        )
    }

    fn entries<'n>(&self, path: &str, node: &'n Node) -> Result<&'n [(String, usize, Node)], ConfigError> {
        match &node.value {
            Value::Map(entries) => Ok(entries),
            Value::Text(text) if text.is_empty() => Ok(&[]),
            _ => Err(self.at(path, node.line).error("expected keys with values, as in `key: value`")),
        }
    }

    fn section(&mut self, section: &str, node: &Node) -> Result<(), ConfigError> {
        for (key, line, node) in self.entries(section.trim_end_matches('.'), node)? {
            let path = format!("{section}{}", normal(key));
            if let Some(known) = SETTINGS.iter().find(|known| known.path == path) {
                let setting = self.scalar(&path, node)?;
                self.config.set(known, self.layer, setting);
            } else if path == "backends" {
                self.backends(node)?;
            } else if SETTINGS.iter().any(|known| known.path.starts_with(&format!("{path}."))) {
                self.section(&format!("{path}."), node)?;
            } else if !path.starts_with("x_") {
                let siblings =
                    SETTINGS.iter().filter_map(|known| known.path.strip_prefix(section)?.split('.').next());
                return Err(self.at(&path, *line).error(unknown(
                    "key",
                    key,
                    siblings.chain(section.is_empty().then_some("backends")),
                )));
            }
        }
        Ok(())
    }

    fn backends(&mut self, node: &Node) -> Result<(), ConfigError> {
        let items = match &node.value {
            Value::List(items) => items,
            Value::Text(text) if text.is_empty() => return Ok(()),
            _ => {
                return Err(self
                    .at("backends", node.line)
                    .error("expected a list, as in `- { type: console }`"));
            }
        };
        self.config.backends = items
            .iter()
            .enumerate()
            .map(|(index, item)| self.backend(&format!("backends[{index}]"), item))
            .collect::<Result<_, _>>()?;
        self.config.listed_by = Some(self.layer);
        Ok(())
    }

    fn backend(&self, path: &str, node: &Node) -> Result<Backend, ConfigError> {
        if matches!(node.value, Value::Text(_)) {
            return Backend::named(self.scalar(path, node)?);
        }
        let (kind, entries): (Vec<_>, Vec<_>) =
            self.entries(path, node)?.iter().partition(|(key, ..)| normal(key) == "type");
        let (_, _, kind) =
            kind.first().ok_or_else(|| self.at(path, node.line).error("a backend needs a `type`"))?;
        let mut backend = Backend::named(self.scalar(&format!("{path}.type"), kind)?)?;
        for (key, line, node) in entries {
            let (key, path) = (normal(key), format!("{path}.{}", normal(key)));
            if backend.has_section(&key) {
                for (inner, line, node) in self.entries(&path, node)? {
                    let (key, path) =
                        (format!("{key}.{}", normal(inner)), format!("{path}.{}", normal(inner)));
                    backend.check_key(&key, &self.at(&path, *line))?;
                    backend.put(self.layer, &key, self.scalar(&path, node)?);
                }
                continue;
            }
            backend.check_key(&key, &self.at(&path, *line))?;
            match &node.value {
                Value::Map(headers) if key == "headers" => {
                    for (name, _, value) in headers {
                        let setting = self.scalar(&path, value)?;
                        backend.headers.push(Given { layer: self.layer, name: name.clone(), setting });
                    }
                }
                _ => backend.put(self.layer, &key, self.scalar(&path, node)?),
            }
        }
        Ok(backend)
    }

    /// A single value with its variables filled in. A list of them reads as one with commas.
    fn scalar(&self, path: &str, node: &Node) -> Result<Setting, ConfigError> {
        let setting = self.at(path, node.line);
        let text = |node: &Node| match &node.value {
            Value::Text(text) => expand(text, &self.config.env).map_err(|problem| setting.error(problem)),
            _ => Err(setting.error("expected a single value")),
        };
        Ok(setting.with_value(match &node.value {
            Value::List(items) if LISTS.iter().any(|list| path.starts_with(list)) => {
                items.iter().map(text).collect::<Result<Vec<_>, _>>()?.join(",")
            }
            _ => text(node)?,
        }))
    }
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
        let (name, default) =
            reference.split_once(":-").map_or((reference, None), |(name, default)| (name, Some(default)));
        if name.is_empty() || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
            return Err(malformed.into());
        }
        out.push_str(
            env.get(name)
                .map(Setting::value)
                .or(default)
                .ok_or_else(|| format!("the variable {name:.80} is unset or empty"))?,
        );
        if out.len() as u64 > MAX_BYTES {
            return Err("with its variables filled in, the value is over 1 MiB".into());
        }
        text = rest;
    }
    Ok(out + text)
}

//! The program that wrote a log.

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::json::{ENVIRONMENT, NAME, VERSION};
use crate::ground::text::Text;

/// A program, as its log names it on each line.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Service {
    /// Such as `checkout`.
    pub name: Text,
    /// Such as `1.4.2`, or a commit.
    pub version: Option<Text>,
    /// Such as `production`.
    pub environment: Option<Text>,
}

impl Service {
    /// A service with only a name.
    pub fn new(name: &str) -> Self {
        Self { name: Text::new(name), version: None, environment: None }
    }

    /// Sets its version.
    #[must_use]
    pub fn version(self, version: &str) -> Self {
        Self { version: Some(Text::new(version)), ..self }
    }

    /// Sets its environment.
    #[must_use]
    pub fn environment(self, environment: &str) -> Self {
        Self { environment: Some(Text::new(environment)), ..self }
    }
}

impl Serialize for Service {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let parts = [
            (NAME, Some(&self.name)),
            (VERSION, self.version.as_ref()),
            (ENVIRONMENT, self.environment.as_ref()),
        ];
        let mut map = out.serialize_map(Some(parts.iter().filter(|(_, text)| text.is_some()).count()))?;
        for (key, text) in parts {
            if let Some(text) = text {
                map.serialize_entry(key, text.as_str())?;
            }
        }
        map.end()
    }
}

//! The log targets that the bridges treat apart: above all the crates whose `DEBUG` and `TRACE` lines hold whole
//! requests and replies.

use spanbus::Content;

const KNOWN: [&str; 4] = ["rig", "genai", "rmcp", "async_openai"];

/// How the targets of such lines begin.
#[derive(Clone, Debug)]
pub struct ContentTargets(Vec<String>);

impl ContentTargets {
    /// Adds a crate or a module.
    pub fn add(&mut self, target: String) {
        self.0.push(target);
    }

    /// `rig` covers `rig::completions` and `rig_agent`, but not `rigid`.
    pub fn covers(&self, target: &str) -> bool {
        let covers = |start: &String| {
            target.strip_prefix(start).is_some_and(|rest| rest.is_empty() || rest.starts_with([':', '_']))
        };
        self.0.iter().any(covers)
    }
}

impl Default for ContentTargets {
    fn default() -> Self {
        Self(KNOWN.map(String::from).into())
    }
}

/// `value`, marked as content that the typed layer's settings may withhold too.
pub fn as_content<T: serde::Serialize>(value: T) -> Content<T> {
    let content = Content::new(value);
    if crate::internal::settings::withholds_all() { content.capture(false) } else { content }
}

/// Whether a line of this target tells of our own events, as the `tracing` mirror's and the OpenTelemetry SDK's do.
/// Such a line must not come back to the bus.
pub fn is_an_echo(target: &str) -> bool {
    target == "spanbus" || target.starts_with("opentelemetry")
}

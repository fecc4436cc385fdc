//! Where content goes, and the standard variables that choose that.

use spanbus::{Diagnostic, diagnose};

const OPT_IN: &str = "OTEL_SEMCONV_STABILITY_OPT_IN";
const EXPERIMENTAL: &str = "gen_ai_latest_experimental";
const MESSAGES: &str = "OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGES";
const OLDER: &str = "OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGE_CONTENT";
const OLDER_MODE: &str = "OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGE_CONTENT_MODE";

/// Where an OpenTelemetry backend gets captured content.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ContentPlace {
    /// Nowhere, even if it was captured.
    None,
    /// In the span's attributes.
    Span,
    /// In events.
    #[default]
    Events,
    /// In both.
    Both,
}

const NAMES: [(ContentPlace, [&str; 2]); 4] = [
    (ContentPlace::None, ["none", "no_content"]),
    (ContentPlace::Span, ["span", "span_only"]),
    (ContentPlace::Events, ["events", "event_only"]),
    (ContentPlace::Both, ["both", "span_and_event"]),
];

impl ContentPlace {
    /// The place named `none`, `span`, `events` or `both`, or by an older name, in any letter case.
    pub fn from_name(name: &str) -> Option<Self> {
        NAMES
            .iter()
            .find(|(_, names)| names.iter().any(|known| known.eq_ignore_ascii_case(name.trim())))
            .map(|(place, _)| *place)
    }

    /// What the `OTEL_INSTRUMENTATION_GENAI_CAPTURE_*` variables choose, if anything. Any place but
    /// `None` asks for capture. Without the opt-in they choose nothing, and warn.
    pub fn from_variables(variable: impl Fn(&str) -> Option<String>) -> Option<Self> {
        let read = |name: &'static str| {
            let value = variable(name)?.trim().to_ascii_lowercase();
            (!value.is_empty()).then_some(Variable { name, value })
        };
        let chosen = read(MESSAGES).or_else(|| read(OLDER))?;
        let place = match chosen.value.as_str() {
            "true" | "1" | "yes" | "on" if chosen.name == OLDER => {
                read(OLDER_MODE).map_or(Self::Both, |mode| mode.place())
            }
            "false" | "0" | "no" | "off" => Self::None,
            _ => chosen.place(),
        };
        let has_opted_in =
            read(OPT_IN).is_some_and(|list| list.value.split(',').any(|item| item.trim() == EXPERIMENTAL));
        if !has_opted_in {
            warn(format!("{} has no effect without {EXPERIMENTAL} in {OPT_IN}", chosen.name));
            return None;
        }
        Some(place)
    }

    /// Whether content goes in attributes.
    pub fn on_span(self) -> bool {
        matches!(self, Self::Span | Self::Both)
    }

    /// Whether content goes in events.
    pub fn in_events(self) -> bool {
        matches!(self, Self::Events | Self::Both)
    }
}

/// A variable that is set, with its value in lower case.
struct Variable {
    name: &'static str,
    value: String,
}

impl Variable {
    fn place(&self) -> ContentPlace {
        ContentPlace::from_name(&self.value).unwrap_or_else(|| {
            warn(format!("{} is not none, span, events or both, so content is not captured", self.name));
            ContentPlace::None
        })
    }
}

fn warn(message: String) {
    diagnose(Diagnostic::warning("genai", message));
}

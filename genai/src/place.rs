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
        let set = |name: &'static str| {
            Some((name, variable(name)?.trim().to_ascii_lowercase())).filter(|(_, value)| !value.is_empty())
        };
        let warn = |message: String| diagnose(Diagnostic::warning("genai", message));
        let named = |(name, value): (&str, String)| {
            Self::from_name(&value).unwrap_or_else(|| {
                warn(format!("{name} is not none, span, events or both, so content is not captured"));
                Self::None
            })
        };
        let (name, value) = set(MESSAGES).or_else(|| set(OLDER))?;
        let place = match value.as_str() {
            "true" | "1" | "yes" | "on" if name == OLDER => set(OLDER_MODE).map_or(Self::Both, named),
            "false" | "0" | "no" | "off" => Self::None,
            _ => named((name, value)),
        };
        if !set(OPT_IN).is_some_and(|(_, list)| list.split(',').any(|item| item.trim() == EXPERIMENTAL)) {
            warn(format!("{name} has no effect without {EXPERIMENTAL} in {OPT_IN}"));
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

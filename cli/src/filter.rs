//! Choosing traces on the command line.
//!
//! A [`Filter`] keeps or drops a whole trace. Each of the trace's events is shown to it, in any order,
//! and what it learns is kept in a small [`Evidence`], so the caller need not keep the events.
//! A span that has not closed lasts until the latest time in the logs.

use std::process::ExitCode;
use std::time::Duration;

use clap::Args;
use rustc_hash::FxHashSet;
use spanbus::{EventType, OwnedEvent, SpanId, Value};

use crate::terminal;

/// A trace is kept if it passes every option that is given.
#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Filters (a trace must pass all that are given)", about = None, long_about = None)]
pub(crate) struct Filter {
    /// The trace's id starts with ID
    #[arg(long, value_name = "ID", value_parser = parse_id_prefix)]
    trace: Option<String>,

    /// A span or event has this name, in which * stands for any text
    #[arg(long, value_name = "PATTERN")]
    name: Option<String>,

    /// The user context has this value, as in userId=u1; can be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = parse_context)]
    context: Vec<ContextValue>,

    /// A span failed or panicked
    #[arg(long)]
    failed: bool,

    /// A span started and has not closed
    #[arg(long)]
    unfinished: bool,

    /// The trace lasted at least this long, as in 250ms, 2s or 1m; an open span's age counts
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    min_duration: Option<Duration>,

    /// The trace lasted at most this long
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    max_duration: Option<Duration>,
}

#[derive(Clone, Debug)]
struct ContextValue {
    key: String,
    value: String,
}

/// What one trace's events have shown so far.
#[derive(Clone, Debug, Default)]
pub(crate) struct Evidence {
    has_id: bool,
    has_name: bool,
    has_context: bool,
    has_failure: bool,
    start: Option<Duration>,
    end: Duration,
    /// Only if an option needs them. A start can come after its span's close, as in logs that overlap.
    open: FxHashSet<SpanId>,
    closed: FxHashSet<SpanId>,
}

impl Evidence {
    /// Whether the verdict can change with no further event in this trace, as the logs' time goes on.
    pub(crate) fn is_aging(&self) -> bool {
        !self.open.is_empty()
    }
}

impl Filter {
    /// The options' names, for a message that suggests them.
    pub(crate) const OPTIONS: &str =
        "--trace, --name, --context, --failed, --unfinished, --min-duration or --max-duration";

    /// Tells the user that no trace was kept, and gives the code to end with.
    pub(crate) fn report_no_match() -> ExitCode {
        terminal::note("no trace passes the filters");
        ExitCode::FAILURE
    }

    /// Whether no option is given, so that every trace is kept.
    pub(crate) fn is_empty(&self) -> bool {
        self.accepts(&Evidence::default(), Duration::ZERO) && !self.minds_open_spans()
    }

    fn minds_open_spans(&self) -> bool {
        self.unfinished || self.min_duration.is_some() || self.max_duration.is_some()
    }

    /// Adds what `event` shows to the evidence for its trace.
    pub(crate) fn observe(&self, evidence: &mut Evidence, event: &OwnedEvent) {
        if let Some(prefix) = &self.trace {
            evidence.has_id = evidence.has_id || event.trace_id().to_string().starts_with(prefix);
        }
        if let Some(pattern) = &self.name {
            evidence.has_name |= matches_pattern(pattern, event.name());
        }
        evidence.has_context |= self.context.iter().all(|wanted| wanted.is_in(event));
        evidence.has_failure |= event.error().is_some();

        // A point event such as a score can come long after its span, and does not lengthen the trace.
        let Some(span_id) = event.span_id().filter(|_| event.event_type() != EventType::Event) else {
            return;
        };
        let start = event.timestamp().saturating_sub(event.duration().unwrap_or_default());
        evidence.start = Some(evidence.start.map_or(start, |earliest| earliest.min(start)));
        evidence.end = evidence.end.max(event.timestamp());
        if self.minds_open_spans() {
            if event.outcome().is_some() {
                evidence.open.remove(&span_id);
                evidence.closed.insert(span_id);
            } else if !evidence.closed.contains(&span_id) {
                evidence.open.insert(span_id);
            }
        }
    }

    /// Whether the trace that gave `evidence` is kept, when the logs have reached the time `latest`.
    pub(crate) fn accepts(&self, evidence: &Evidence, latest: Duration) -> bool {
        let end = if evidence.open.is_empty() { evidence.end } else { latest };
        let duration = end.saturating_sub(evidence.start.unwrap_or_default());
        (self.trace.is_none() || evidence.has_id)
            && (self.name.is_none() || evidence.has_name)
            && (self.context.is_empty() || evidence.has_context)
            && (!self.failed || evidence.has_failure)
            && (!self.unfinished || !evidence.open.is_empty())
            && self.min_duration.is_none_or(|least| duration >= least)
            && self.max_duration.is_none_or(|most| duration <= most)
    }
}

impl ContextValue {
    fn is_in(&self, event: &OwnedEvent) -> bool {
        match event.context().get(&self.key) {
            Some(Value::Text(text)) => text.as_str() == self.value,
            Some(other) => other.to_string() == self.value,
            None => false,
        }
    }
}

fn matches_pattern(pattern: &str, name: &str) -> bool {
    let Some((first, others)) = pattern.split_once('*') else { return pattern == name };
    let (middle, last) = others.rsplit_once('*').unwrap_or(("", others));
    let Some(mut rest) = name.strip_prefix(first) else { return false };
    for part in middle.split('*') {
        let Some((_, after)) = rest.split_once(part) else { return false };
        rest = after;
    }
    rest.ends_with(last)
}

fn parse_id_prefix(text: &str) -> Result<String, String> {
    if (1..=32).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        Ok(text.to_ascii_lowercase())
    } else {
        Err("give a trace id, or its start: 1 to 32 hex digits".into())
    }
}

fn parse_context(text: &str) -> Result<ContextValue, String> {
    match text.split_once('=') {
        Some((key, value)) if !key.is_empty() => Ok(ContextValue { key: key.into(), value: value.into() }),
        _ => Err("give a key and a value, as in userId=u1".into()),
    }
}

/// Reads a number with a unit, such as `1.5s`.
pub(crate) fn parse_duration(text: &str) -> Result<Duration, String> {
    humantime::parse_duration(text).map_err(|_| "give a number and a unit, as in 250ms or 1m30s".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_stands_for_any_text_and_the_rest_must_match_in_full() {
        for pattern in ["chat gpt-4o", "chat*", "*4o", "*", "c*t*4*", "chat gpt-4o*"] {
            assert!(matches_pattern(pattern, "chat gpt-4o"), "{pattern}");
        }
        for pattern in ["chat", "*gpt", "gpt*", "", "chat*4*gpt*", "chat gpt-4o*o"] {
            assert!(!matches_pattern(pattern, "chat gpt-4o"), "{pattern}");
        }
    }

    #[test]
    fn a_duration_needs_a_unit_and_cannot_be_negative() {
        assert_eq!(parse_duration("250ms"), Ok(Duration::from_millis(250)));
        assert_eq!(parse_duration("1.5m"), Ok(Duration::from_secs(90)));
        for text in ["250", "-1s", "ms", "NaNs", "1x"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }
}

//! Choosing traces on the command line.
//!
//! A [`Filter`] keeps or drops a whole trace. What it needs of the events that a [`Trace`] does not keep is noted as
//! [`Evidence`]. A span that has not closed lasts until the latest time in the logs.

use std::num::NonZeroUsize;
use std::process::ExitCode;
use std::time::Duration;

use clap::Args;
use spanbus::OwnedEvent;
use spanbus_genai::keys;

use super::by::{label, label_in};
use super::{Score, Trace};
use crate::terminal;
use crate::time::{parse_duration, parse_time};

/// A trace is kept if it passes every option that is given.
#[derive(Args, Clone, Debug, Default, PartialEq)]
#[command(next_help_heading = "Filters (a trace must pass all that are given)", about = None, long_about = None)]
pub(crate) struct Filter {
    /// Only the N latest of the traces that pass the other filters
    #[arg(long, value_name = "N")]
    pub(crate) last: Option<NonZeroUsize>,

    /// The trace started at or after this age or time, as in 2h, 2026-05-17 or 2026-05-17T09:30 (UTC)
    #[arg(long, value_name = "WHEN", value_parser = parse_time)]
    since: Option<u64>,

    /// The trace started before this age or time
    #[arg(long, value_name = "WHEN", value_parser = parse_time)]
    until: Option<u64>,

    /// The user context names this user
    #[arg(long, value_name = "ID")]
    user: Option<String>,

    /// An event has this session.id or gen_ai.conversation.id
    #[arg(long, value_name = "ID")]
    session: Option<String>,

    /// The trace has such a score, as in helpful, 'helpful<0.5' or helpful=fail; can be repeated
    #[arg(long, value_name = "TEST", value_parser = ScoreTest::parse)]
    score: Vec<ScoreTest>,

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

#[derive(Clone, Debug, PartialEq)]
struct ContextValue {
    key: String,
    value: String,
}

#[derive(Clone, Debug, PartialEq)]
struct ScoreTest {
    name: String,
    /// Empty if any score of the name will do.
    comparison: &'static str,
    /// A number, or for `=` a label too.
    operand: String,
}

/// What one trace's events have shown so far.
#[derive(Default)]
pub(super) struct Evidence {
    has_name: bool,
    has_context: bool,
    has_user: bool,
    has_session: bool,
}

impl Filter {
    /// Some of the options' names, for a message that suggests them.
    pub(crate) const OPTIONS: &str = "--last, --since, --trace, --user, --failed or another filter";

    /// Tells the user that no trace was kept, and gives the code to end with.
    pub(crate) fn report_no_match() -> ExitCode {
        terminal::note("no trace passes the filters");
        ExitCode::FAILURE
    }

    /// Whether no option is given, so that every trace is kept.
    pub(crate) fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// The same, for a run of another time.
    pub(crate) fn at_any_time(&self) -> Self {
        Self { since: None, until: None, ..self.clone() }
    }

    /// Adds what `event` shows to the evidence for its trace.
    pub(super) fn observe(&self, evidence: &mut Evidence, event: &OwnedEvent) {
        if let Some(pattern) = &self.name {
            evidence.has_name |= matches_pattern(pattern, event.name());
        }
        evidence.has_context |= self.context.iter().all(|wanted| wanted.is_in(event));
        if self.user.is_some() {
            evidence.has_user |= spanbus_sink::user_id(event.context()) == self.user;
        }
        if self.session.is_some() {
            for key in [keys::SESSION_ID, keys::CONVERSATION_ID] {
                evidence.has_session |= label_in(event, &key) == self.session;
            }
        }
    }

    /// Whether `trace` is kept, when the logs have reached the time `latest`. It does not apply `--last`.
    pub(super) fn accepts(&self, trace: &Trace, latest: u64) -> bool {
        let evidence = &trace.evidence;
        let is_open = trace.open_spans() > 0;
        let duration =
            || Duration::from_micros(if is_open { latest - trace.start() } else { trace.duration() });
        self.trace.as_ref().is_none_or(|prefix| trace.id.to_string().starts_with(prefix))
            && (self.name.is_none() || evidence.has_name)
            && (self.context.is_empty() || evidence.has_context)
            && (self.user.is_none() || evidence.has_user)
            && (self.session.is_none() || evidence.has_session)
            && (!self.failed || trace.failed_spans() > 0)
            && (!self.unfinished || is_open)
            && self.since.is_none_or(|since| trace.start() >= since)
            && self.until.is_none_or(|until| trace.start() < until)
            && self.min_duration.is_none_or(|least| duration() >= least)
            && self.max_duration.is_none_or(|most| duration() <= most)
            && self.score.iter().all(|test| trace.scores().iter().any(|score| test.passes(score)))
    }
}

impl ContextValue {
    fn is_in(&self, event: &OwnedEvent) -> bool {
        event.context().get(&self.key).and_then(label).is_some_and(|value| value == self.value)
    }
}

impl ScoreTest {
    fn parse(text: &str) -> Result<Self, String> {
        let (name, rest) = text.split_at(text.find(['<', '>', '=']).unwrap_or(text.len()));
        let comparison =
            ["<=", ">=", "<", ">", "="].into_iter().find(|sign| rest.starts_with(sign)).unwrap_or("");
        let operand = rest[comparison.len()..].trim();
        let is_whole = match comparison {
            "" => true,
            "=" => !operand.is_empty() && !operand.starts_with(['<', '>', '=']),
            _ => operand.parse().is_ok_and(f64::is_finite),
        };
        if name.trim().is_empty() || !is_whole {
            return Err("give a score's name, alone or as in 'helpful<0.5' or helpful=fail".into());
        }
        Ok(Self { name: name.trim().into(), comparison, operand: operand.into() })
    }

    fn passes(&self, score: &Score) -> bool {
        if score.name.as_str() != self.name {
            return false;
        }
        match (self.comparison, score.value.zip(self.operand.parse::<f64>().ok())) {
            ("", _) => true,
            ("<", Some((value, bound))) => value < bound,
            ("<=", Some((value, bound))) => value <= bound,
            (">", Some((value, bound))) => value > bound,
            (">=", Some((value, bound))) => value >= bound,
            ("=", Some((value, wanted))) => value == wanted,
            ("=", None) => score.label.as_ref() == Some(&self.operand),
            _ => false,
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
}

//! Telling another attempt at the same work from other work of the same name.

use std::time::Duration;

use spanbus::{Fields, OwnedEvent, Text};
use spanbus_sink::internal::assembly::FlatSpan;

/// A key with one of these words counts attempts.
const COUNTERS: [&str; 7] = ["attempt", "attempts", "try", "tries", "retry", "retries", "resend"];
/// A key with one of these may differ between attempts too.
const PACING: [&str; 4] = ["backoff", "deadline", "delay", "timeout"];

/// One span, as an attempt.
#[derive(Clone)]
pub(super) struct Attempt {
    name: Text,
    /// Those of its start. What it recorded, such as a status, differs between a failure and a success.
    fields: Fields,
    context: Fields,
    started: Duration,
    ended: Duration,
}

impl Attempt {
    pub(super) fn of(span: &FlatSpan<'_>, closing: &OwnedEvent) -> Self {
        let start = span.start.unwrap_or(span.event);
        Self {
            name: Text::new(closing.name()),
            fields: start.payload().to_fields(),
            context: start.context().to_fields(),
            started: Duration::from_micros(span.start_time()),
            ended: closing.timestamp(),
        }
    }

    pub(super) fn has_name(&self, name: &[u8]) -> bool {
        self.name.as_bytes() == name
    }

    /// Whether it began after `earlier` had ended, and was given the same but for its number and its pace.
    pub(super) fn follows(&self, earlier: &Self) -> bool {
        let are_alike = |own: &Fields, others: &Fields| {
            let may_differ = |key: &str| has_word(key, &COUNTERS) || has_word(key, &PACING);
            own.iter()
                .all(|(key, value)| others.get(key).is_none_or(|other| other == value) || may_differ(key))
        };
        self.name == earlier.name
            && self.started >= earlier.ended
            && are_alike(&self.fields, &earlier.fields)
            && are_alike(&self.context, &earlier.context)
            && self.number().zip(earlier.number()).is_none_or(|(own, earlier)| own >= earlier)
    }

    /// Whether its number shows for certain that it is a later attempt.
    pub(super) fn counts_on_from(&self, earlier: &Self) -> bool {
        self.number() > earlier.number()
    }

    pub(super) fn is_numbered(&self) -> bool {
        self.number().is_some()
    }

    fn number(&self) -> Option<u64> {
        let counters = self.fields.iter().filter(|(key, _)| has_word(key, &COUNTERS));
        counters.filter_map(|(_, value)| value.as_u64()).reduce(u64::saturating_add)
    }
}

/// Whether one of `words` is a word of a key such as `job.attempt`, `retry_count` or `retryCount`.
fn has_word(key: &str, words: &[&str]) -> bool {
    let (mut spaced, mut is_after_lowercase) = (String::new(), false);
    for letter in key.chars() {
        if letter.is_uppercase() && is_after_lowercase {
            spaced.push(' ');
        }
        is_after_lowercase = letter.is_lowercase();
        spaced.push(letter.to_ascii_lowercase());
    }
    spaced.split(|letter: char| !letter.is_alphabetic()).any(|word| words.contains(&word))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_counter_is_known_in_every_spelling_and_only_as_a_whole_word() {
        for key in ["attempt", "job.attempt", "retryCount", "RETRY_COUNT", "X-Retry", "Attempt", "numTries2"]
        {
            assert!(has_word(key, &COUNTERS), "{key}");
        }
        for key in ["country", "ENTRY", "entries", "attempted"] {
            assert!(!has_word(key, &COUNTERS), "{key}");
        }
    }
}

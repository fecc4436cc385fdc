//! The secrets that services put in a URL's path. A server records a path without its host, so where the
//! path's own form is telling, no host is asked for.

use std::ops::Range;

use super::form::has_random_part;
use super::{Scan, word_end};

/// What a segment of a path must be.
#[derive(Clone, Copy)]
pub(super) enum Segment {
    Any,
    Is(&'static str),
    Number,
    /// Slack's id of a team or bot: this letter, then capitals and digits.
    SlackId(char),
}

use Segment::{Any, Is, Number, SlackId};

/// A segment or a host's domain, the segments between that and a secret, and the fewest bytes of the secret.
pub(super) const SECRET_PATHS: &[(&str, &[Segment], usize)] = &[
    ("services", &[SlackId('T'), SlackId('B')], 1),
    ("hooks.slack.com", &[Is("services"), Any, Any], 1),
    ("hooks.slack.com", &[Is("workflows"), Any, Any, Any], 1),
    ("hooks.slack.com", &[Any, Any, Any], 1),
    // Discord, Teams, Zapier, IFTTT and Feishu.
    ("webhooks", &[Number], RANDOM),
    ("IncomingWebhook", &[], RANDOM),
    ("hooks", &[Is("catch"), Number], 1),
    ("with", &[Is("key")], RANDOM),
    ("bot", &[Is("v2"), Is("hook")], RANDOM),
    ("infura.io", &[Is("v3")], RANDOM),
    ("alchemy.com", &[Is("v2")], RANDOM),
    ("hc-ping.com", &[], RANDOM),
    // A segment that says what the next one is.
    ("api_key", &[], RANDOM),
    ("apikey", &[], RANDOM),
    ("password-reset", &[], RANDOM),
    ("reset", &[], RANDOM),
    ("reset-password", &[], RANDOM),
    ("token", &[], RANDOM),
];

/// Where a path alone proves little, its secret has this many bytes, and is not made of words.
const RANDOM: usize = 16;

impl Scan<'_> {
    /// The secret in the path that follows `word`, if that is one of the [`SECRET_PATHS`].
    pub(super) fn secret_in_path(&self, word: &Range<usize>) -> Option<Range<usize>> {
        let name = &self.text.as_bytes()[word.clone()];
        for (known, between, fewest) in SECRET_PATHS {
            if name.last() == known.as_bytes().last()
                && matches!(name.strip_suffix(known.as_bytes()), Some([] | [.., b'.']))
                && let Some(secret) = self.segment_after(word.end, between)
                && secret.len() >= *fewest
                && (*fewest < RANDOM || has_random_part(&self.text[secret.clone()]))
            {
                return Some(secret);
            }
        }
        None
    }

    /// The segment that follows those of `between`, if the path at `at` begins with those.
    fn segment_after(&self, mut at: usize, between: &[Segment]) -> Option<Range<usize>> {
        for expected in between {
            let segment = self.segment_at(at)?;
            if !expected.matches(&self.text[segment.clone()]) {
                return None;
            }
            at = segment.end;
        }
        let secret = self.segment_at(at)?;
        Some(secret.start..secret.start + self.text[secret].trim_end_matches('.').len())
    }

    /// The segment after the slash at `at`. JSON may escape that.
    fn segment_at(&self, at: usize) -> Option<Range<usize>> {
        let rest = &self.text[at..];
        let start = self.text.len() - rest.strip_prefix('\\').unwrap_or(rest).strip_prefix('/')?.len();
        Some(start..word_end(self.text, start))
    }
}

impl Segment {
    fn matches(self, segment: &str) -> bool {
        let is_id = |rest: &str| rest.bytes().all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit());
        match self {
            Any => true,
            Is(name) => segment == name,
            Number => segment.parse::<u128>().is_ok(),
            SlackId(first) => segment.strip_prefix(first).is_some_and(is_id),
        }
    }
}

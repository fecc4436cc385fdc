//! Finding content that an error quotes, without keeping the content.
//!
//! The pass leaves a [`Fingerprint`] of each text that is content: hashes of its two ends and of the part
//! after its head, and its length.
//! Fingerprints travel in a [`set`] with a payload to its span, and no event shows them. When the span fails,
//! [`search`] looks for them in the error.

pub(crate) mod search;
mod set;

pub(crate) use self::set::Fingerprints;
use super::MASK;
use super::scrub::{may_hold_secret, scrub_credentials};
use crate::ground::text::{CUT, prefix};

/// How much of each end of a text is hashed.
const END_BYTES: usize = 16;
/// Anything shorter turns up in errors by chance.
const MIN_BYTES: usize = 3;
/// Arguments and requests are often JSON in a string. One up to this length is searched for the strings in it.
const MAX_JSON_BYTES: usize = 16 << 20;
/// Longer than any error, and safe to double.
const MAX_LENGTH: usize = 1 << 28;
/// Enough to get past a credential at a text's start.
const MAX_SCRUBBED_BYTES: usize = 256;

/// Ordered by its head first, which is what a search looks up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Fingerprint {
    head: u32,
    /// What follows the head, which tells a quote that was cut short from a text that only begins alike.
    second_block: u32,
    tail: u32,
    length: u32,
}

impl Fingerprint {
    #[inline]
    fn of(text: &[u8]) -> Self {
        let end = text.len().min(END_BYTES);
        // A quote of a text that was cut may go on for any length.
        let length =
            if text.ends_with(CUT.as_bytes()) { MAX_LENGTH } else { text.len().min(MAX_LENGTH) } as u32;
        let second_block = text.get(END_BYTES..2 * END_BYTES).map_or(0, hash);
        Self { head: hash(&text[..end]), second_block, tail: hash(&text[text.len() - end..]), length }
    }

    fn head_length(self) -> usize {
        (self.length as usize).min(END_BYTES)
    }
}

/// For at most [`END_BYTES`].
#[inline]
fn hash(bytes: &[u8]) -> u32 {
    let padded = bytes.try_into().unwrap_or_else(|_| {
        let mut padded = [0; END_BYTES];
        padded[..bytes.len()].copy_from_slice(bytes);
        padded
    });
    let number = u128::from_le_bytes(padded);
    let product = u128::from(number as u64 ^ 0x243f_6a88_85a3_08d3)
        * u128::from((number >> 64) as u64 ^ 0x9e37_79b9_7f4a_7c15);
    let folded = product as u64 ^ (product >> 64) as u64;
    (folded ^ folded >> 32) as u32
}

impl Fingerprints {
    #[inline]
    pub(crate) fn add(&mut self, text: &str) {
        let text = text.trim_ascii();
        if text.starts_with(['{', '[']) {
            self.add_strings_in(text);
        }
        self.add_text(text);
    }

    #[inline]
    fn add_text(&mut self, text: &str) {
        if text.len() < MIN_BYTES {
            return;
        }
        if may_begin_with_credential(text) {
            self.add_scrubbed(text);
        }
        self.insert(Fingerprint::of(text.as_bytes()));
    }

    /// An error is scrubbed before it is searched, so a text that begins with a credential is quoted without it.
    fn add_scrubbed(&mut self, text: &str) {
        let start = prefix(text, MAX_SCRUBBED_BYTES);
        let scrubbed = scrub_credentials(start);
        let (own, as_quoted) = (Fingerprint::of(text.as_bytes()), Fingerprint::of(scrubbed.as_bytes()));
        if (own.head, own.second_block) != (as_quoted.head, as_quoted.second_block) && scrubbed != MASK {
            let is_whole = start.len() == text.len();
            self.insert(if is_whole {
                as_quoted
            } else {
                Fingerprint { head: as_quoted.head, second_block: as_quoted.second_block, ..own }
            });
        }
    }

    /// Adds each string in `json` that is a value and not a key.
    fn add_strings_in(&mut self, json: &str) {
        if json.len() > MAX_JSON_BYTES || json.ends_with(CUT) {
            return self.mark_incomplete();
        }
        let bytes = json.as_bytes();
        let mut opened_at = None;
        for (at, _) in json.match_indices('"') {
            let backslashes = bytes[..at].iter().rev().take_while(|byte| **byte == b'\\').count();
            if backslashes % 2 == 1 {
                continue;
            }
            match opened_at.take() {
                None => opened_at = Some(at),
                Some(_) if bytes[at + 1..].trim_ascii_start().starts_with(b":") => {}
                Some(start) if is_label(&bytes[..start]) => {}
                Some(start) if bytes[start..at].contains(&b'\\') => {
                    let text: String = serde_json::from_str(&json[start..=at]).unwrap_or_default();
                    self.add_text(text.trim_ascii());
                }
                Some(start) => self.add_text(json[start + 1..at].trim_ascii()),
            }
        }
    }
}

/// Whether the value after `before` is a message's role or a part's type, which are common words.
fn is_label(before: &[u8]) -> bool {
    let key = before.trim_ascii_end().strip_suffix(b":").unwrap_or_default().trim_ascii_end();
    key.ends_with(br#""role""#) || key.ends_with(br#""type""#)
}

#[inline]
fn may_begin_with_credential(text: &str) -> bool {
    // A sign that begins in the second block may end after it.
    may_hold_secret(prefix(text, 2 * END_BYTES + 4))
}

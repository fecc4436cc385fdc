//! Finding content that an error quotes, without keeping the content.
//!
//! The pass leaves a [`Print`] of each text that is content: hashes of its two ends and of the part
//! after its head, and its length.
//! Prints travel with a payload to its span, and no event shows them. When the span fails,
//! [`search`] looks for them in the error.

pub(crate) mod search;

use super::MASK;
use super::scrub::scrub_credentials;
use crate::ground::text::prefix;
use crate::ground::words::contains_any;

/// How much of each end of a text is hashed.
const END_BYTES: usize = 16;
/// Anything shorter turns up in errors by chance.
const MIN_BYTES: usize = 3;
/// The most that a payload or span keeps. The latest are kept, as a conversation's last turn is.
const MAX_PRINTS: usize = 512;
/// A tool's arguments are often JSON in a string. This much of one is searched for the strings in it.
const MAX_JSON_BYTES: usize = 16 << 10;
/// Enough to get past a credential at a text's start.
const MAX_SCRUBBED_BYTES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Print {
    head: u32,
    /// What follows the head, which tells a quote that was cut short from a text that only begins alike.
    neck: u32,
    tail: u32,
    length: u32,
}

impl Print {
    #[inline]
    fn of(text: &[u8]) -> Self {
        let end = text.len().min(END_BYTES);
        let length = u32::try_from(text.len()).unwrap_or(u32::MAX);
        let neck = text.get(END_BYTES..2 * END_BYTES).map_or(0, hash);
        Self { head: hash(&text[..end]), neck, tail: hash(&text[text.len() - end..]), length }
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

/// The prints of a payload or a span, oldest first. Most have none, so this is one word.
#[derive(Clone, Debug, Default)]
#[allow(clippy::box_collection, reason = "see above")]
pub(crate) struct Prints(Option<Box<Vec<Print>>>);

impl Prints {
    pub(crate) const NONE: Self = Self(None);

    #[inline(always)]
    pub(crate) fn as_slice(&self) -> &[Print] {
        let Some(prints) = &self.0 else { return &[] };
        std::hint::cold_path();
        prints
    }

    /// Keeps the memory, for the next payload.
    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        if let Some(prints) = &mut self.0 {
            std::hint::cold_path();
            prints.clear();
        }
    }

    #[inline(always)]
    pub(crate) fn extend(&mut self, more: &[Print]) {
        if more.is_empty() {
            return;
        }
        let prints = self.0.get_or_insert_default();
        prints.extend_from_slice(more);
        // Half as many again are let in before a cut, so that each cut is worth its cost.
        if prints.len() > MAX_PRINTS + MAX_PRINTS / 2 {
            prints.drain(..prints.len() - MAX_PRINTS);
        }
    }

    #[inline]
    pub(crate) fn add(&mut self, text: &str) {
        let text = text.trim_ascii();
        if may_begin_with_credential(text.as_bytes()) {
            self.add_scrubbed(text);
        }
        let text = text.as_bytes();
        if matches!(text, [b'{' | b'[', ..]) {
            self.add_strings_in(&text[..text.len().min(MAX_JSON_BYTES)]);
        }
        self.add_whole(text);
    }

    /// An error is scrubbed before it is searched, so a text that begins with a credential is quoted without it.
    #[inline(never)]
    fn add_scrubbed(&mut self, text: &str) {
        let start = prefix(text, MAX_SCRUBBED_BYTES);
        let scrubbed = scrub_credentials(start);
        let (own, as_quoted) = (Print::of(text.as_bytes()), Print::of(scrubbed.as_bytes()));
        if (own.head, own.neck) != (as_quoted.head, as_quoted.neck) && scrubbed != MASK {
            let is_whole = start.len() == text.len();
            self.extend(&[if is_whole {
                as_quoted
            } else {
                Print { head: as_quoted.head, neck: as_quoted.neck, ..own }
            }]);
        }
    }

    #[inline(always)]
    fn add_whole(&mut self, text: &[u8]) {
        if text.len() >= MIN_BYTES {
            self.extend(&[Print::of(text)]);
        }
    }

    /// Adds each string in `json` that is a value and not a key.
    #[inline(never)]
    fn add_strings_in(&mut self, json: &[u8]) {
        let mut opened_at = None;
        let mut is_escaped = false;
        for (at, byte) in json.iter().enumerate() {
            if *byte == b'"' && !is_escaped {
                match opened_at.take() {
                    None => opened_at = Some(at),
                    Some(_) if json[at + 1..].trim_ascii_start().starts_with(b":") => {}
                    Some(start) if is_label(&json[..start]) => {}
                    Some(start) if json[start..at].contains(&b'\\') => {
                        let text: String = serde_json::from_slice(&json[start..=at]).unwrap_or_default();
                        self.add_whole(text.as_bytes().trim_ascii());
                    }
                    Some(start) => self.add_whole(json[start + 1..at].trim_ascii()),
                }
            }
            is_escaped = *byte == b'\\' && !is_escaped;
        }
    }
}

/// Whether the value after `before` is a message's role or a part's type, which are common words.
fn is_label(before: &[u8]) -> bool {
    let key = before.trim_ascii_end().strip_suffix(b":").unwrap_or_default().trim_ascii_end();
    key.ends_with(br#""role""#) || key.ends_with(br#""type""#)
}

#[inline]
fn may_begin_with_credential(text: &[u8]) -> bool {
    contains_any(text.get(..2 * END_BYTES).unwrap_or(text), *b"=:-_")
}

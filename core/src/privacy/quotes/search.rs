//! Looking for fingerprints in an error's text.
//!
//! A quote is rarely the text byte for byte: JSON, `Debug` and URLs escape it, and servers cut it short. So
//! the text is searched as it is and again with its escapes undone, and a quote whose start is found
//! but not its end is taken to run as far as it might.

use std::ops::Range;

use super::set::{Run, run_of};
use super::{END_BYTES, Fingerprint, Fingerprints, MIN_BYTES, hash};
use crate::ground::text::{prefix, suffix};
use crate::ground::words::contains_any;

/// Stands in for a quote.
const PLACEHOLDER: &str = "[content]";
/// Stands in for a text that may have quotes which cannot be found.
const WITHHELD: &str = "[withheld: may quote content]";
/// JSON in a JSON string, shown with `Debug`, is escaped three times.
const MAX_ESCAPINGS: usize = 3;
/// How many fingerprints one search may try, in all the places where their heads stand.
const MAX_TRIES: usize = 1 << 22;

/// The fingerprints to look for.
#[derive(Default)]
pub(crate) struct Search {
    runs: Vec<Run>,
    /// Those that are in no run yet.
    unsorted: Vec<Fingerprint>,
    /// One bit for each length of head that a fingerprint has.
    head_lengths: u32,
    is_incomplete: bool,
    tries: usize,
    /// The fingerprints that were found so far.
    pub(crate) found: Fingerprints,
}

/// An error's text with some of its escapes undone.
struct View {
    bytes: Vec<u8>,
    /// For each byte, and for the end, its place in the error's own text.
    origins: Vec<usize>,
}

impl Search {
    pub(crate) fn add(&mut self, fingerprints: &Fingerprints) {
        if let Some(set) = &fingerprints.0 {
            self.runs.extend_from_slice(&set.runs);
            self.unsorted.extend_from_slice(&set.recent);
            self.head_lengths |= set.head_lengths;
            self.is_incomplete |= set.is_incomplete;
        }
    }

    /// Whether there is content that it cannot find, so that it withholds every text.
    pub(crate) fn is_incomplete(&self) -> bool {
        self.is_incomplete
    }

    pub(crate) fn mark_incomplete(&mut self) {
        self.is_incomplete = true;
    }

    /// `text` without its quotes, if it has or may have any.
    pub(crate) fn strip(&mut self, text: &str) -> Option<String> {
        if text.len() < MIN_BYTES {
            return None;
        }
        let can_find = self.head_lengths != 0 && !self.is_incomplete;
        let stripped = if can_find { self.replace_quotes(text) } else { None };
        if self.is_incomplete { Some(WITHHELD.into()) } else { stripped }
    }

    fn replace_quotes(&mut self, text: &str) -> Option<String> {
        if !self.unsorted.is_empty() {
            self.runs.push(run_of(std::mem::take(&mut self.unsorted)));
        }
        let mut views = vec![View { bytes: text.into(), origins: (0..=text.len()).collect() }];
        while views.len() <= MAX_ESCAPINGS
            && let Some(unescaped) = views.last().and_then(|view| view.decoded(backslash_escape))
        {
            views.push(unescaped);
        }
        views.extend(views[0].decoded(url_escape));
        let mut quotes = Vec::new();
        for view in &views {
            self.find_in(view, &mut quotes);
        }
        // Where one view has a quote whole, another's guess at its end does not count.
        quotes.sort_unstable_by_key(|quote| {
            (quote.range.start, !quote.is_whole, std::cmp::Reverse(quote.range.end))
        });
        quotes.dedup_by_key(|quote| quote.range.start);
        let mut out = String::new();
        let mut copied = 0;
        for Quote { range, .. } in &quotes {
            let start = prefix(text, range.start).len();
            if start >= copied {
                out.push_str(&text[copied..start]);
                out.push_str(PLACEHOLDER);
            }
            copied = copied.max(text.len() - suffix(text, text.len().saturating_sub(range.end)).len());
        }
        (!quotes.is_empty()).then(|| out + &text[copied..])
    }

    fn find_in(&mut self, view: &View, quotes: &mut Vec<Quote>) {
        // What the searches for the ends of altered quotes may read in all, which keeps this linear.
        let mut effort = 4 * view.bytes.len();
        let mut at = 0;
        while at < view.bytes.len() && !self.is_incomplete {
            let Some(fingerprint) = self.print_at(&view.bytes, at) else {
                at += 1;
                continue;
            };
            let exact_end =
                Some(at + fingerprint.length as usize).filter(|end| ends_at(fingerprint, &view.bytes, *end));
            let found_end = exact_end.or_else(|| moved_end(fingerprint, &view.bytes, at, &mut effort));
            let Some(end) = found_end.or_else(|| guessed_end(fingerprint, &view.bytes, at)) else {
                at += 1;
                continue;
            };
            quotes.push(Quote { range: view.origins[at]..view.origins[end], is_whole: found_end.is_some() });
            self.found.insert(fingerprint);
            at = end;
        }
    }

    /// The fingerprint whose head stands at `at`.
    fn print_at(&mut self, bytes: &[u8], at: usize) -> Option<Fingerprint> {
        // A short text counts only as whole words: `cat` is not quoted in "allocation".
        let shortest = if splits_a_word(bytes, at) { END_BYTES } else { MIN_BYTES };
        for length in (shortest..=END_BYTES.min(bytes.len() - at)).rev() {
            if self.head_lengths & 1 << length != 0
                && (length == END_BYTES || !splits_a_word(bytes, at + length))
                && let Some(fingerprint) = self.best_with_head(bytes, at, length)
            {
                return Some(fingerprint);
            }
        }
        None
    }

    /// Of the fingerprints with the head of this length at `at`, the longest whose tail is in place too, or else its second block.
    fn best_with_head(&mut self, bytes: &[u8], at: usize, length: usize) -> Option<Fingerprint> {
        let head = hash(&bytes[at..at + length]);
        let mut best = None;
        for run in &self.runs {
            let from = run.partition_point(|fingerprint| fingerprint.head < head);
            for fingerprint in run[from..].iter().take_while(|fingerprint| fingerprint.head == head) {
                self.tries += 1;
                if fingerprint.head_length() == length {
                    let is_whole = ends_at(*fingerprint, bytes, at + fingerprint.length as usize);
                    let second_block = bytes.get(at + END_BYTES..at + 2 * END_BYTES).map(hash);
                    best = best.max(Some((
                        is_whole,
                        second_block == Some(fingerprint.second_block),
                        fingerprint.length,
                        *fingerprint,
                    )));
                }
            }
        }
        self.is_incomplete |= self.tries > MAX_TRIES;
        best.map(|(.., fingerprint)| fingerprint)
    }
}

struct Quote {
    range: Range<usize>,
    /// Whether its end was found, and not guessed.
    is_whole: bool,
}

fn splits_a_word(bytes: &[u8], at: usize) -> bool {
    matches!(bytes.get(at.wrapping_sub(1)..at + 1), Some([one, next]) if one.is_ascii_alphanumeric() && next.is_ascii_alphanumeric())
}

fn ends_at(fingerprint: Fingerprint, bytes: &[u8], end: usize) -> bool {
    bytes.get(end - fingerprint.head_length()..end).is_some_and(|tail| hash(tail) == fingerprint.tail)
}

/// The end of a quote whose length has changed, as when a credential in it was masked.
fn moved_end(fingerprint: Fingerprint, bytes: &[u8], start: usize, effort: &mut usize) -> Option<usize> {
    let reach = (2 * fingerprint.length as usize).min(bytes.len() - start).min(*effort);
    *effort -= reach;
    (start + END_BYTES..=start + reach).rfind(|end| ends_at(fingerprint, bytes, *end))
}

/// The end of a quote that was cut short: an ellipsis that ends it, the closing mark, or else its full length.
/// With no such sign, and no more than its head in place, it is another text.
fn guessed_end(fingerprint: Fingerprint, bytes: &[u8], start: usize) -> Option<usize> {
    let furthest = (start + fingerprint.length as usize).min(bytes.len());
    let mark = bytes[..start].last().filter(|mark| matches!(mark, b'"' | b'\'' | b'`'));
    let is_mark = |at: usize| mark.is_some() && bytes.get(at) == mark && !splits_a_word_with(bytes, at);
    let is_cut = |at: &usize| {
        let ellipsis =
            ["...", "…"].into_iter().find(|ellipsis| bytes[*at..].starts_with(ellipsis.as_bytes()));
        ellipsis.is_some_and(|ellipsis| is_mark(at + ellipsis.len()) || at + ellipsis.len() == bytes.len())
    };
    let mut rest = start + fingerprint.head_length()..furthest;
    let second_block = bytes.get(start + END_BYTES..start + 2 * END_BYTES);
    let goes_on_alike =
        second_block.is_none_or(|second_block| hash(second_block) == fingerprint.second_block);
    if !goes_on_alike {
        // It was cut within its second block, or not at all.
        rest.end = rest.end.min(start + 2 * END_BYTES);
    }
    let signed_end = rest.clone().find(is_cut).or_else(|| rest.rfind(|at| is_mark(*at)));
    signed_end.or((goes_on_alike || mark.is_some()).then_some(furthest))
}

/// Whether the byte at `at` stands between two letters, as an apostrophe does.
fn splits_a_word_with(bytes: &[u8], at: usize) -> bool {
    matches!(bytes.get(at - 1..at + 2), Some([one, _, next]) if one.is_ascii_alphabetic() && next.is_ascii_alphabetic())
}

impl View {
    /// This with one level of one kind of escape undone, if it has any.
    fn decoded(&self, escape: fn(&[u8], &mut Vec<u8>) -> Option<usize>) -> Option<Self> {
        if !contains_any(&self.bytes, *b"\\%+") {
            return None;
        }
        let mut view = Self { bytes: Vec::new(), origins: Vec::new() };
        let mut at = 0;
        while at < self.bytes.len() {
            let origin = self.origins[at];
            if let Some(length) = escape(&self.bytes[at..], &mut view.bytes) {
                at += length;
            } else {
                view.bytes.push(self.bytes[at]);
                at += 1;
            }
            view.origins.resize(view.bytes.len(), origin);
        }
        view.origins.push(self.origins[at]);
        (view.bytes != self.bytes).then_some(view)
    }
}

/// If `text` begins with a URL's escape, appends what that stands for and gives its length.
fn url_escape(text: &[u8], out: &mut Vec<u8>) -> Option<usize> {
    let (byte, length) = match text {
        [b'+', ..] => (b' ', 1),
        [b'%', high, low, ..] => (u8::from_str_radix(str::from_utf8(&[*high, *low]).ok()?, 16).ok()?, 3),
        _ => return None,
    };
    out.push(byte);
    Some(length)
}

/// The same for an escape of JSON or Rust.
fn backslash_escape(text: &[u8], out: &mut Vec<u8>) -> Option<usize> {
    let (letter, length) = escaped_letter(text)?;
    out.extend_from_slice(letter.encode_utf8(&mut [0; 4]).as_bytes());
    Some(length)
}

/// The letter that `text` begins by escaping, as JSON or Rust would, and the length of the escape.
fn escaped_letter(text: &[u8]) -> Option<(char, usize)> {
    let hex = |range: Range<usize>| u32::from_str_radix(str::from_utf8(text.get(range)?).ok()?, 16).ok();
    match text {
        [b'\\', b'n', ..] => Some(('\n', 2)),
        [b'\\', b'r', ..] => Some(('\r', 2)),
        [b'\\', b't', ..] => Some(('\t', 2)),
        [b'\\', same @ (b'"' | b'\'' | b'\\' | b'/'), ..] => Some((char::from(*same), 2)),
        [b'\\', b'u', b'{', ..] => {
            let close = text.iter().take(10).position(|byte| *byte == b'}')?;
            Some((char::from_u32(hex(3..close)?)?, close + 1))
        }
        [b'\\', b'u', ..] => match char::from_u32(hex(2..6)?) {
            Some(letter) => Some((letter, 6)),
            None => Some((char::decode_utf16([hex(2..6)? as u16, hex(8..12)? as u16]).next()?.ok()?, 12)),
        },
        _ => None,
    }
}

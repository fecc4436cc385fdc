//! Hooks for [`Privacy::redact`](spanbus::Privacy::redact).
//!
//! ```
//! use spanbus::{Config, Privacy};
//! use spanbus_genai::redact;
//!
//! let policy = Privacy::new().capture_content(true).redact(redact::emails).redact(redact::truncate(2000));
//! spanbus::configure(Config::new().privacy(policy));
//! ```

use std::fmt::Write;
use std::ops::Range;

use sha2::{Digest, Sha256};

/// Masks API keys, tokens and passwords, as [`spanbus::scrub_credentials`] finds them. The privacy pass does
/// that before any hook, so this finds only what an earlier hook has brought to light, as by decoding.
pub fn keys(text: &str) -> String {
    spanbus::scrub_credentials(text)
}

/// Replaces each email address with `[email]`.
pub fn emails(text: &str) -> String {
    // Scripts that do not put spaces between words are left out, or a whole sentence would go.
    let letter = |letter: char| letter.is_alphanumeric() && letter < '\u{e00}';
    let address = |(at, _): (usize, &str)| {
        let start = text[..at].trim_end_matches(|before| letter(before) || "._%+-'".contains(before)).len();
        let rest = text[at + 1..].trim_start_matches(|after| letter(after) || ".-".contains(after));
        let domain = text[at + 1..text.len() - rest.len()].trim_end_matches(['.', '-']);
        let named = domain
            .rsplit_once('.')
            .is_some_and(|(_, top)| top.len() > 1 && top.starts_with(char::is_alphabetic));
        (start < at && named).then(|| start..at + 1 + domain.len())
    };
    replace(text, text.match_indices('@').filter_map(address), "[email]")
}

/// Replaces each run of 13 to 19 digits that passes the Luhn check with `[card]`. Its groups may be
/// set apart by spaces or dashes.
pub fn card_numbers(text: &str) -> String {
    let bytes = text.as_bytes();
    let starts =
        (0..bytes.len()).filter(|&at| is_digit_at(bytes, at) && (at == 0 || !is_digit_at(bytes, at - 1)));
    replace(text, starts.filter_map(|start| card_at(bytes, start)), "[card]")
}

fn is_digit_at(bytes: &[u8], at: usize) -> bool {
    bytes.get(at).is_some_and(u8::is_ascii_digit)
}

/// The longest card number that begins at `start`, and ends where a group of digits does.
fn card_at(bytes: &[u8], start: usize) -> Option<Range<usize>> {
    let mut digits = Vec::new();
    let mut at = start;
    let mut card = None;
    while is_digit_at(bytes, at) && digits.len() < 19 {
        digits.push(u32::from(bytes[at] - b'0'));
        at += 1;
        if !is_digit_at(bytes, at) && digits.len() >= 13 && passes_luhn(&digits) {
            card = Some(start..at);
        }
        if matches!(bytes.get(at), Some(b' ' | b'-')) {
            at += 1;
        }
    }
    card
}

fn passes_luhn(digits: &[u32]) -> bool {
    let mut sum = 0;
    for (place, &digit) in digits.iter().rev().enumerate() {
        let weighed = if place % 2 == 1 { digit * 2 } else { digit };
        sum += weighed / 10 + weighed % 10;
    }
    sum % 10 == 0
}

/// Ranges that overlap are replaced as one.
fn replace(text: &str, ranges: impl Iterator<Item = Range<usize>>, mask: &str) -> String {
    let mut out = String::new();
    let mut copied = 0;
    for range in ranges {
        if let Some(between) = text.get(copied..range.start) {
            out.push_str(between);
            out.push_str(mask);
        }
        copied = copied.max(range.end);
    }
    out + &text[copied..]
}

/// A hook that replaces each match of the regular expression `pattern` with `mask`.
///
/// # Errors
/// If `pattern` is not valid.
pub fn pattern(
    pattern: &str,
    mask: &str,
) -> Result<impl Fn(&str) -> String + Send + Sync + use<>, impl std::error::Error + Send + Sync + use<>> {
    let mask = mask.to_owned();
    regex_lite::Regex::new(pattern).map(|pattern| {
        move |text: &str| replace(text, pattern.find_iter(text).map(|found| found.range()), &mask)
    })
}

/// A hook that replaces the whole text with the SHA-256 of `salt` and the text, so that equal texts
/// can be told without being read. Keep the salt secret: short texts are easily guessed.
pub fn hash(salt: &str) -> impl Fn(&str) -> String + Send + Sync + use<> {
    let salted = Sha256::new().chain_update(salt);
    move |text| {
        let digest = salted.clone().chain_update(text).finalize();
        let mut out = String::from("sha256:");
        for byte in digest {
            // Writing to a string cannot fail.
            let _ = write!(out, "{byte:02x}");
        }
        out
    }
}

/// A hook that keeps the first `characters` of a text, and marks a cut.
pub fn truncate(characters: usize) -> impl Fn(&str) -> String + Send + Sync {
    move |text| match text.char_indices().nth(characters) {
        Some((at, _)) => format!("{}…[cut]", &text[..at]),
        None => text.to_owned(),
    }
}

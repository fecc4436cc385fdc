//! Finds credentials in free text, which has no keys to go by.
//!
//! Most texts have none, and the [`prefilter`] shows that cheaply. For the others, a [`Scan`] reads the text
//! once, word by word, and asks of each word whether it is a credential or announces one. Every look ahead
//! is short or masks what it passes, so the time is linear.
//! [`form`] knows the credentials that show by themselves, [`assignment`] what follows a key, [`address`] URLs
//! and connection strings, and [`path`] the secrets in a URL's path.

mod address;
mod assignment;
mod form;
mod path;
mod prefilter;

use std::cell::OnceCell;
use std::ops::Range;

use self::address::ESCAPED_AMPERSAND;
pub use self::address::without_queries;
pub(crate) use self::prefilter::may_hold_secret;
use super::MASK;
use super::policy::{Privacy, with_policy};
use crate::ground::limits::MAX_NAME;
use crate::ground::text::Text;
use crate::ground::text::short::ShortText;
use crate::value::class::{Class, classify};

/// What kind of text a scan reads.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Source {
    /// A field's value. It keeps two things that an error loses, since a program that records them means
    /// them as names: the user in `ssh://git@host`, and the end of `secrets:read`.
    Field,
    Error,
    /// `Debug` output, in which content is masked too.
    Debug,
}

/// `text` with `[masked]` for each credential that can be recognised: values after credential keys,
/// bearer tokens, the secrets in URLs and connection strings, private keys and the keys of well-known
/// services.
///
/// Fields and error messages are scrubbed so without being asked.
pub fn scrub_credentials(text: &str) -> String {
    with_policy(|policy| credentials(text, policy))
}

/// [`scrub_credentials`] for `Debug` output, where the privacy pass sees no keys: it also masks a
/// quoted or bracketed value after a content key, whether or not capture is on.
pub fn scrub_debug(text: &str) -> String {
    with_policy(|policy| scrub(text, Source::Debug, policy)).unwrap_or_else(|| text.to_owned())
}

pub(crate) fn credentials(text: &str, policy: &Privacy) -> String {
    scrub(text, Source::Error, policy).unwrap_or_else(|| text.to_owned())
}

/// A field's text without its credentials, if it has any.
pub(super) fn field(text: &str, policy: &Privacy) -> Option<String> {
    scrub(text, Source::Field, policy)
}

/// Takes the credentials out of the name of a span, an event or a field.
pub(crate) fn name(name: &mut Text) {
    if !is_plain_name(name) && may_hold_secret(name) {
        scan_name(name);
    }
}

#[cold]
fn scan_name(name: &mut Text) {
    if let Some(scrubbed) = with_policy(|policy| scan(name, Source::Field, policy)) {
        *name = Text::bounded(&scrubbed, MAX_NAME);
    }
}

/// Whether it is a name such as `db.query` or `load_config`, and either too short for a key or a literal.
fn is_plain_name(name: &Text) -> bool {
    // With no branch and a fixed length, the compiler tests sixteen bytes at once.
    let is_plain = |byte: &u8| byte.is_ascii_lowercase() | (*byte == b'.') | (*byte == b'_') | (*byte == 0);
    let are_plain = |bytes: &[u8]| bytes.iter().fold(true, |all, byte| all & is_plain(byte));
    match name.as_short().map(ShortText::padded) {
        Some(padded) => are_plain(&padded[..16]) && (name.len() <= 16 || are_plain(&padded[16..])),
        None => !name.is_on_heap() && are_plain(name.as_bytes()),
    }
}

/// `None` if there is nothing to mask.
fn scrub(text: &str, source: Source, policy: &Privacy) -> Option<String> {
    if may_hold_secret(text) { scan(text, source, policy) } else { None }
}

fn scan(text: &str, source: Source, policy: &Privacy) -> Option<String> {
    let mut scan = Scan {
        text,
        source,
        policy,
        previous: 0..0,
        command: 0..0,
        is_connection_string: OnceCell::new(),
        is_one_name: OnceCell::new(),
    };
    let mut out = String::new();
    let mut copied = 0;
    let mut at = 0;
    while let Some(word) = next_word(text, at) {
        at = word.end;
        if let Some(secret) = scan.secret_at(&word).filter(|secret| !secret.is_empty()) {
            out.push_str(&text[copied..secret.start]);
            out.push_str(MASK);
            copied = secret.end;
            at = at.max(secret.end);
        }
        if form::is_command(text, &word) {
            scan.command = word.clone();
        }
        scan.previous = word;
    }
    (copied > 0).then(|| out + &text[copied..])
}

fn is_word(byte: u8) -> bool {
    static IS_WORD: [bool; 256] = {
        let mut table = [false; 256];
        let mut byte = 0_u8;
        while byte.is_ascii() {
            table[byte as usize] = byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.');
            byte += 1;
        }
        table
    };
    IS_WORD[usize::from(byte)]
}

fn next_word(text: &str, from: usize) -> Option<Range<usize>> {
    let bytes = text.as_bytes();
    let mut start = from + bytes[from..].iter().position(|byte| is_word(*byte))?;
    // In escaped text, the `n` of `\n` is no part of the next word.
    if bytes[..start].ends_with(b"\\") {
        if matches!(bytes[start], b'n' | b'r' | b't') {
            start += 1;
        } else if bytes[start - 1..].starts_with(ESCAPED_AMPERSAND.as_bytes()) {
            start += ESCAPED_AMPERSAND.len() - 1;
        }
    }
    Some(start..word_end(text, start))
}

fn word_end(text: &str, from: usize) -> usize {
    let length = text.as_bytes()[from..].iter().position(|byte| !is_word(*byte));
    length.map_or(text.len(), |length| from + length)
}

/// The first place from `from` on whose letter `ends`, or else the end of the text.
fn end_of(text: &str, from: usize, ends: impl Fn(char) -> bool) -> usize {
    text[from..].find(ends).map_or(text.len(), |length| from + length)
}

/// Not an ordinary word: "bearer authentication failed" has no secret.
fn looks_random(token: &str) -> bool {
    token.len() >= 20
        || (token.len() >= 6 && token.bytes().skip(1).any(|byte| !byte.is_ascii_lowercase() && byte != b'.'))
}

struct Scan<'a> {
    text: &'a str,
    source: Source,
    policy: &'a Privacy,
    /// The word before the one in hand.
    previous: Range<usize>,
    /// The last program named that takes a password in an option.
    command: Range<usize>,
    /// This and the next are worked out when they are first needed.
    is_connection_string: OnceCell<bool>,
    is_one_name: OnceCell<bool>,
}

impl Scan<'_> {
    /// The credential that `word` is or announces.
    fn secret_at(&self, word: &Range<usize>) -> Option<Range<usize>> {
        let after = &self.text.as_bytes()[word.end..];
        if after.starts_with(b"://") {
            return self.user_info(word.end + "://".len());
        }
        if let Some(secret) = self.known_form(word) {
            return Some(secret);
        }
        // What follows a word rules out most of them.
        match after {
            [b'/', ..] | [b'\\', b'/', ..] => {
                self.secret_in_path(word).or_else(|| self.password_before_host(word))
            }
            [b':', ..] => self.assigned_secret(word).or_else(|| self.password_before_host(word)),
            [b'=' | b'"' | b'\'' | b'\\', ..] | [b' ', b'=' | b':' | b' ', ..] => self.assigned_secret(word),
            [b' ', ..] if self.text.as_bytes()[word.start..].starts_with(b"--") => self.assigned_secret(word),
            _ => None,
        }
    }

    fn class_of(&self, name: &str) -> Class {
        self.policy.class_of(name, classify(name))
    }
}

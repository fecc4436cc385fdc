//! Finds credentials in free text, which has no keys to go by.
//!
//! A [`Scan`] reads the text once, word by word, and asks of each word whether it is a credential or
//! announces one. Every look ahead is short or masks what it passes, so the time is linear.
//! [`address`] knows URLs and connection strings, and [`assignment`] what follows a key.

mod address;
mod assignment;

use std::cell::OnceCell;
use std::ops::Range;

use self::address::ESCAPED_AMPERSAND;
use super::MASK;
use super::policy::{Privacy, with_policy};
use crate::ground::words::contains_any;
use crate::value::class::{Class, classify};

/// How the keys of well-known services begin, with the fewest bytes that such a key has.
const KEY_PREFIXES: &[(&str, usize)] = &[
    ("sk-", 11),
    ("sk_live_", 16),
    ("sk_test_", 16),
    ("rk_live_", 16),
    ("gsk_", 20),
    ("xai-", 20),
    ("hf_", 24),
    ("ghp_", 20),
    ("gho_", 20),
    ("ghs_", 20),
    ("ghu_", 20),
    ("github_pat_", 20),
    ("glpat-", 20),
    ("xoxb-", 15),
    ("xoxp-", 15),
    ("AKIA", 20),
    ("ASIA", 20),
    ("AIza", 30),
    ("eyJ", 30),
];

/// What a scan masks.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Target {
    /// Only the secrets in URLs and connection strings. Other text is the program's to judge.
    Addresses,
    Credentials,
    CredentialsAndContent,
}

/// `text` with `[masked]` for each credential that can be recognised: values after credential keys,
/// bearer tokens, the secrets in URLs and connection strings, private keys and the keys of well-known
/// services.
///
/// Every error message goes through this.
pub fn scrub_credentials(text: &str) -> String {
    with_policy(|policy| credentials(text, policy))
}

/// [`scrub_credentials`] for `Debug` output, where the privacy pass sees no keys: it also masks a
/// quoted or bracketed value after a content key, whether or not capture is on.
pub fn scrub_debug(text: &str) -> String {
    with_policy(|policy| scrub(text, Target::CredentialsAndContent, policy))
        .unwrap_or_else(|| text.to_owned())
}

pub(crate) fn credentials(text: &str, policy: &Privacy) -> String {
    scrub(text, Target::Credentials, policy).unwrap_or_else(|| text.to_owned())
}

/// A field's text without the secrets of its URLs and connection strings, if it has any.
pub(super) fn addresses(text: &str, policy: &Privacy) -> Option<String> {
    if may_hold_address_secret(text) { scrub(text, Target::Addresses, policy) } else { None }
}

/// Such a secret stands before an `@` or after an `=`.
#[inline(always)]
pub(crate) fn may_hold_address_secret(text: &str) -> bool {
    const SHORTEST: usize = "?key=x".len();
    text.len() >= SHORTEST && contains_any(text.as_bytes(), *b"=@")
}

/// `None` if there is nothing to mask.
fn scrub(text: &str, target: Target, policy: &Privacy) -> Option<String> {
    let mut scan = Scan {
        text,
        target,
        policy,
        previous: 0..0,
        is_connection_string: OnceCell::new(),
        is_mysql_command: false,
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
        scan.is_mysql_command |= text[word.clone()].starts_with("mysql") && text[word.end..].starts_with(' ');
        scan.previous = word;
    }
    (copied > 0).then(|| out + &text[copied..])
}

fn is_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.')
}

fn next_word(text: &str, from: usize) -> Option<Range<usize>> {
    let bytes = text.as_bytes();
    let mut start = from + bytes[from..].iter().position(|byte| is_word(*byte))?;
    // In escaped text, the `n` of `\n` is no part of the next word.
    if bytes[..start].ends_with(b"\\") && matches!(bytes[start], b'n' | b'r' | b't') {
        start += 1;
    } else if bytes[start] == b'u'
        && bytes[start.saturating_sub(1)..].starts_with(ESCAPED_AMPERSAND.as_bytes())
    {
        start += ESCAPED_AMPERSAND.len() - 1;
    }
    let length = bytes[start..].iter().position(|byte| !is_word(*byte));
    Some(start..length.map_or(text.len(), |length| start + length))
}

/// The first place from `from` on whose letter `ends`, or else the end of the text.
fn end_of(text: &str, from: usize, ends: impl Fn(char) -> bool) -> usize {
    text[from..].find(ends).map_or(text.len(), |length| from + length)
}

/// Not an ordinary word: "basic auth failed" has no secret.
fn looks_random(token: &str) -> bool {
    token.len() >= 20
        || (token.len() >= 6 && token.bytes().skip(1).any(|byte| !byte.is_ascii_lowercase() && byte != b'.'))
}

struct Scan<'a> {
    text: &'a str,
    target: Target,
    policy: &'a Privacy,
    /// The word before the one in hand.
    previous: Range<usize>,
    /// Worked out when it is first needed.
    is_connection_string: OnceCell<bool>,
    /// Whether a `mysql` command has been named, whose `-p` has the password joined to it.
    is_mysql_command: bool,
}

impl Scan<'_> {
    /// The credential that `word` is or announces.
    fn secret_at(&self, word: &Range<usize>) -> Option<Range<usize>> {
        if self.text[word.end..].starts_with("://") {
            return self.user_info(word.end + "://".len());
        }
        if self.target != Target::Addresses
            && let Some(secret) = self.known_form(word)
        {
            return Some(secret);
        }
        self.assigned_secret(word).or_else(|| self.password_before_host(word))
    }

    /// A credential that shows by its own form.
    fn known_form(&self, word: &Range<usize>) -> Option<Range<usize>> {
        const FOOTER: &str = "PRIVATE KEY-----";
        let (name, after) = (&self.text[word.clone()], &self.text[word.end..]);
        let bare = name.trim_end_matches('.');
        if KEY_PREFIXES.iter().any(|(prefix, least)| bare.len() >= *least && bare.starts_with(prefix)) {
            return Some(word.start..word.start + bare.len());
        }
        if name.starts_with("KEY-----") && &self.text[self.previous.clone()] == "PRIVATE" {
            let footer_end = after.find(FOOTER).map(|at| word.end + at + FOOTER.len());
            return Some(word.end..footer_end.unwrap_or(self.text.len()));
        }
        if self.is_mysql_command && name.starts_with("-p") {
            return Some(word.start + 2..end_of(self.text, word.start, char::is_whitespace));
        }
        if after.starts_with(' ')
            && ["bearer", "basic"].iter().any(|scheme| name.eq_ignore_ascii_case(scheme))
        {
            let ends = |letter: char| letter.is_whitespace() || "\"'`,;&)}\\".contains(letter);
            let token = word.end + 1..end_of(self.text, word.end + 1, ends);
            return looks_random(&self.text[token.clone()]).then_some(token);
        }
        None
    }

    fn class_of(&self, name: &str) -> Class {
        self.policy.class_of(name, classify(name))
    }
}

//! Finds credentials in free text, in one pass.

use std::ops::Range;

use super::MASK;
use super::key::{Class, classify};
use super::policy::own_class;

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

/// Names that hold a credential in a URL's query and are too common to count anywhere else.
const QUERY_KEYS: &[&str] = &["key", "sig", "signature", "x-amz-signature", "sentry_key"];

/// `text` with `[masked]` for each credential that can be recognised: values after credential keys,
/// bearer tokens, passwords in URLs, private keys and the keys of well-known services.
///
/// Every error message goes through this.
pub fn scrub_credentials(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    let (mut copied, mut at, mut previous) = (0, 0, 0..0);
    while let Some(skipped) = text[at..].find(is_word) {
        let word = at + skipped..end_of(text, at + skipped, |letter| !is_word(letter));
        at = word.end;
        if let Some(secret) = secret_at(text, &previous, &word).filter(|secret| !secret.is_empty()) {
            out.push_str(&text[copied..secret.start]);
            out.push_str(MASK);
            (copied, at) = (secret.end, at.max(secret.end));
        }
        previous = word;
    }
    out + &text[copied..]
}

fn is_word(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || matches!(letter, '_' | '-' | '.')
}

fn ends_value(letter: char) -> bool {
    letter.is_whitespace() || matches!(letter, '"' | '\'' | '`' | ',' | ';' | '&' | ')' | '}' | '\\')
}

fn end_of(text: &str, from: usize, ends: impl Fn(char) -> bool) -> usize {
    text[from..].find(ends).map_or(text.len(), |length| from + length)
}

/// The credential that `word` is or announces.
fn secret_at(text: &str, previous: &Range<usize>, word: &Range<usize>) -> Option<Range<usize>> {
    let (name, after) = (&text[word.clone()], &text[word.end..]);
    let bare = name.trim_end_matches('.');
    if KEY_PREFIXES.iter().any(|(prefix, least)| bare.starts_with(prefix) && bare.len() >= *least) {
        return Some(word.start..word.start + bare.len());
    }
    if after.starts_with("://") {
        let host = word.end + 3;
        let end = end_of(text, host, |letter| letter.is_whitespace() || matches!(letter, '/' | '?' | '"'));
        return text[host..end].rfind('@').map(|length| host..host + length);
    }
    if name.starts_with("KEY-----") && &text[previous.clone()] == "PRIVATE" {
        let footer = after.find("PRIVATE KEY-----").map(|at| word.end + at + "PRIVATE KEY-----".len());
        return Some(word.end..footer.unwrap_or(text.len()));
    }
    if after.starts_with(' ') && ["bearer", "basic"].iter().any(|scheme| name.eq_ignore_ascii_case(scheme)) {
        let token = word.end + 1..end_of(text, word.end + 1, ends_value);
        return looks_random(&text[token.clone()]).then_some(token);
    }
    let start = value_start(text, word.end)?;
    let in_query = text[..word.start].ends_with(['?', '&'])
        && QUERY_KEYS.iter().any(|key| name.eq_ignore_ascii_case(key));
    let two_words = &text[previous.start..word.end];
    let spaced = previous.end + 1 == word.start && classify(two_words) == Class::Credential;
    if !(in_query || spaced || names_credential(name)) {
        return None;
    }
    let value = value_at(text, start, name);
    // "unexpected token: `}`" is a parser's complaint.
    let prose = !spaced && name.eq_ignore_ascii_case("token") && after.starts_with(':');
    (!prose || looks_random(&text[value.clone()])).then_some(value)
}

/// Looser than a field's key: `OPENAI_API_KEY` and `dbPassword` count by their last words.
fn names_credential(name: &str) -> bool {
    let bytes = name.as_bytes();
    let starts_word = |at: usize| {
        at == 0
            || !bytes[at - 1].is_ascii_alphanumeric()
            || (bytes[at - 1].is_ascii_lowercase() && bytes[at].is_ascii_uppercase())
    };
    let tails = (name.len().saturating_sub(64)..name.len()).filter(|at| starts_word(*at));
    tails.map(|at| &name[at..]).any(|tail| classify(tail).max(own_class(tail)) == Class::Credential)
}

/// Not an ordinary word: "basic auth failed" has no secret.
fn looks_random(token: &str) -> bool {
    token.len() >= 20
        || (token.len() >= 6 && token.bytes().skip(1).any(|byte| !byte.is_ascii_lowercase() && byte != b'.'))
}

/// Where the value begins, if `=` or `:` follows the key that ends at `at`.
fn value_start(text: &str, at: usize) -> Option<usize> {
    let rest = text[at..].trim_start_matches(['\\', '"', '\'']).trim_start_matches(' ');
    let rest = rest
        .strip_prefix("=>")
        .or_else(|| rest.strip_prefix(['=', ':']))
        .filter(|rest| !rest.starts_with(':'))?;
    let rest = rest.trim_start_matches([' ', '\t']);
    Some(text.len() - rest.strip_prefix("Some(").unwrap_or(rest).len())
}

fn value_at(text: &str, start: usize, key: &str) -> Range<usize> {
    let rest = &text[start..];
    if let Some(quote) = ["\\\"", "\"", "'", "`"].iter().find(|quote| rest.starts_with(**quote)) {
        let inner = start + quote.len();
        let mut closings = text[inner..].match_indices(quote).map(|(length, _)| inner + length);
        return inner..closings.find(|at| !text[..*at].ends_with('\\')).unwrap_or(text.len());
    }
    let key = key.to_ascii_lowercase();
    let has_spaces = ["authorization", "cookie", "cookies", "headers"].iter().any(|name| key.ends_with(name));
    match rest.chars().next() {
        Some('{' | '[') => start..start + bracketed(rest),
        _ if has_spaces => start..end_of(text, start, |letter| matches!(letter, '\n' | '\r')),
        _ => start..end_of(text, start, |letter| letter.is_whitespace() || matches!(letter, '&' | '"')),
    }
}

/// The length of the bracketed group that `text` starts with.
fn bracketed(text: &str) -> usize {
    let mut depth = 0;
    let closes = |byte| {
        depth += i32::from(matches!(byte, b'{' | b'[')) - i32::from(matches!(byte, b'}' | b']'));
        depth == 0
    };
    text.bytes().position(closes).map_or(text.len(), |at| at + 1)
}

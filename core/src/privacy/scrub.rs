//! Finds credentials in free text, in one pass.

use std::ops::Range;

use super::MASK;
use super::policy::with_policy;
use crate::value::key::{Class, classify};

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
    scrub(text, Class::Credential)
}

/// [`scrub_credentials`] for `Debug` output, where the privacy pass sees no keys: it also masks a
/// quoted or bracketed value after a content key, whether or not capture is on.
pub fn scrub_debug(text: &str) -> String {
    scrub(text, Class::Content)
}

/// Masks what follows the keys of class `least` or above.
fn scrub(text: &str, least: Class) -> String {
    let mut out = String::with_capacity(text.len());
    let (mut copied, mut at, mut previous) = (0, 0, 0..0);
    while let Some(skipped) = text[at..].find(is_word) {
        // In escaped text, the `n` of `\n` is no part of the next word.
        let start = at
            + skipped
            + usize::from(
                text[..at + skipped].ends_with('\\') && text[at + skipped..].starts_with(['n', 'r', 't']),
            );
        let word = start..end_of(text, start, |letter| !is_word(letter));
        at = word.end;
        if let Some(secret) = secret_at(text, &previous, &word, least).filter(|secret| !secret.is_empty()) {
            out.push_str(&text[copied..secret.start]);
            out.push_str(MASK);
            (copied, at) = (secret.end, at.max(secret.end));
        }
        previous = word;
    }
    out + &text[copied..]
}

fn class_of(name: &str) -> Class {
    with_policy(|policy| policy.class_of(name, classify(name)))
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
fn secret_at(text: &str, previous: &Range<usize>, word: &Range<usize>, least: Class) -> Option<Range<usize>> {
    let (name, after) = (&text[word.clone()], &text[word.end..]);
    let bare = name.trim_end_matches('.');
    if KEY_PREFIXES.iter().any(|(prefix, least)| bare.starts_with(prefix) && bare.len() >= *least) {
        return Some(word.start..word.start + bare.len());
    }
    if after.starts_with("://") {
        return user_info(text, word.end + 3);
    }
    if name.starts_with("KEY-----") && &text[previous.clone()] == "PRIVATE" {
        let footer = after.find("PRIVATE KEY-----").map(|at| word.end + at + "PRIVATE KEY-----".len());
        return Some(word.end..footer.unwrap_or(text.len()));
    }
    if after.starts_with(' ') && ["bearer", "basic"].iter().any(|scheme| name.eq_ignore_ascii_case(scheme)) {
        let token = word.end + 1..end_of(text, word.end + 1, ends_value);
        return looks_random(&text[token.clone()]).then_some(token);
    }
    let start = value_start(text, word)?;
    let in_query = text[..word.start].ends_with(['?', '&'])
        && QUERY_KEYS.iter().any(|key| name.eq_ignore_ascii_case(key));
    let two_words = &text[previous.start..word.end];
    let spaced = previous.end + 1 == word.start && classify(two_words) == Class::Credential;
    if !(in_query || spaced || names_credential(name)) {
        let is_content = least == Class::Content && class_of(name) == Class::Content;
        return (is_content && text[start..].starts_with(['"', '\\', '[', '{']))
            .then(|| value_at(text, start, name));
    }
    let value = value_at(text, start, name);
    // "unexpected token: `}`" is a parser's complaint.
    let prose = !spaced && name.eq_ignore_ascii_case("token") && after.starts_with(':');
    (!prose || looks_random(&text[value.clone()])).then_some(value)
}

/// The user and password of the URL whose authority begins at `start`. People paste passwords with
/// a `/` in them unescaped, which shows as a port that is no number.
fn user_info(text: &str, start: usize) -> Option<Range<usize>> {
    let rest = &text[start..text.floor_char_boundary(start + 2048)];
    let url = &rest[..end_of(rest, 0, |letter| letter.is_whitespace() || letter == '"')];
    let authority = &url[..end_of(url, 0, |letter| matches!(letter, '/' | '?'))];
    let odd_port = !authority.starts_with('[')
        && authority.split_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_err());
    authority.rfind('@').or_else(|| url.rfind('@').filter(|_| odd_port)).map(|length| start..start + length)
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
    let ends_with =
        |end: &str| name.len().checked_sub(end.len()).is_some_and(|at| name[at..].eq_ignore_ascii_case(end));
    ends_with("password")
        || ends_with("secret")
        || tails.map(|at| &name[at..]).any(|tail| class_of(tail) == Class::Credential)
}

/// Not an ordinary word: "basic auth failed" has no secret.
fn looks_random(token: &str) -> bool {
    token.len() >= 20
        || (token.len() >= 6 && token.bytes().skip(1).any(|byte| !byte.is_ascii_lowercase() && byte != b'.'))
}

/// Where the value of `key` begins: after `=` or `:`, after a `--flag`, or second in a quoted pair.
fn value_start(text: &str, key: &Range<usize>) -> Option<usize> {
    let after = &text[key.end..];
    let rest = after.trim_start_matches(['\\', '"', '\'']).trim_start_matches(' ');
    let assigned = rest
        .strip_prefix("=>")
        .or_else(|| rest.strip_prefix(['=', ':']))
        .filter(|rest| !rest.starts_with(':'));
    let flagged = || after.strip_prefix(' ').filter(|_| text[key.clone()].starts_with("--"));
    let paired = || after.strip_prefix("\",").filter(|_| text[..key.start].ends_with("(\""));
    let mut rest = assigned.or_else(flagged).or_else(paired)?.trim_start_matches([' ', '\t']);
    // `Debug` wraps a value in the names of its types: `Some(Key(b"…"))`, `Array […]`.
    for _ in 0..8 {
        let unnamed = rest.trim_start_matches(|letter: char| letter.is_ascii_alphanumeric());
        rest = match unnamed.as_bytes() {
            _ if rest.starts_with("b\"") => unnamed,
            _ if !rest.starts_with(|letter: char| letter.is_ascii_uppercase()) => break,
            [b'(', ..] => unnamed[1..].trim_start(),
            [b' ', b'{' | b'[', ..] => &unnamed[1..],
            _ => break,
        };
    }
    Some(text.len() - rest.len())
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

//! The secrets in addresses: URLs, and connection strings as databases and clouds write them.

use std::ops::Range;

use super::{Scan, Source, end_of, looks_random, next_word};
use crate::ground::text::prefix;

/// A user and password together are shorter than this.
const MAX_USER_INFO: usize = 2048;
const MAX_BARE_PASSWORD: usize = 128;

/// As Go's JSON writes it.
pub(super) const ESCAPED_AMPERSAND: &str = "\\u0026";

/// Names that hold a credential in a URL's query, and are too common to count anywhere else.
const QUERY_KEYS: &[&str] =
    &["appid", "auth", "hmac", "key", "pass", "sentry_key", "sig", "subscription-key"];

/// The last words of keys that only a connection string has before an `=`.
const CONNECTION_KEYS: &[&str] = &[
    "accountendpoint",
    "accountname",
    "blobendpoint",
    "catalog",
    "database",
    "datasource",
    "dbname",
    "defaultendpointsprotocol",
    "driver",
    "dsn",
    "endpoint",
    "host",
    "hostname",
    "id",
    "server",
    "source",
    "ssl",
    "uid",
    "user",
    "username",
];

impl Scan<'_> {
    /// The user and password of the URL whose authority begins at `start`.
    pub(super) fn user_info(&self, start: usize) -> Option<Range<usize>> {
        let rest = prefix(&self.text[start..], MAX_USER_INFO);
        let ends_url = |byte: u8| byte.is_ascii_whitespace() || byte == b'"';
        let length = rest.bytes().position(|byte| ends_url(byte) || matches!(byte, b'/' | b'?'));
        let authority = &rest[..length.unwrap_or(rest.len())];
        if let Some(at) = authority.rfind('@') {
            // A field keeps the `git` of `ssh://git@host`.
            let user_info = &authority[..at];
            let is_secret =
                self.source != Source::Field || user_info.contains(':') || looks_random(user_info);
            return is_secret.then_some(start..start + at);
        }
        // People paste passwords with a `/` in them unescaped, which shows as a port that is no number.
        let (_, port) = authority.split_once(':').filter(|_| !authority.starts_with('['))?;
        if port.parse::<u16>().is_ok() {
            return None;
        }
        let mut at = None;
        for (index, byte) in rest.bytes().enumerate().skip(authority.len()) {
            if ends_url(byte) || rest.as_bytes()[index..].starts_with(b"://") {
                break;
            } else if byte == b'@' {
                at = Some(index);
            }
        }
        Some(start..start + at?)
    }

    /// The password in an address with no scheme, if `word` is its user: MySQL's
    /// `user:password@tcp(host)/db`, Oracle's `thin:user/password@host`, or `user:password@host:5432`.
    pub(super) fn password_before_host(&self, word: &Range<usize>) -> Option<Range<usize>> {
        let (before, after) = (&self.text[..word.start], &self.text.as_bytes()[word.end..]);
        let is_oracle = after.starts_with(b"/") && (before.ends_with("thin:") || before.ends_with("oci:"));
        let begins_here =
            before.is_empty() || before.ends_with([' ', '\t', '\n', '"', '\'', '`', '(', '=', '[', ',', '@']);
        if !(is_oracle || (begins_here && after.starts_with(b":"))) {
            return None;
        }
        let start = word.end + 1;
        let near = prefix(&self.text[start..], MAX_BARE_PASSWORD);
        if !near.contains('@') {
            return None;
        }
        let address = &near[..end_of(near, 0, |letter| letter.is_whitespace() || letter == '"')];
        let (password, host) = address.rsplit_once('@')?;
        // An image's `name:tag@sha256:…` and `mailto:ada@example.com` have this shape too.
        let host_name_end = end_of(host, 0, |letter| ":/(".contains(letter));
        let is_host = match host.as_bytes()[host_name_end..] {
            [b'(' | b'/', ..] => true,
            [b':', b'0'..=b'9', ..] => !host.starts_with("sha"),
            _ => false,
        };
        ((is_oracle || is_host) && !password.contains("://")).then_some(start..start + password.len())
    }

    /// Whether `word` is a key in a URL's query or fragment.
    pub(super) fn is_in_query(&self, word: &Range<usize>) -> bool {
        let before = &self.text[..word.start];
        (before.ends_with(['?', '&', '#'])
            || before.ends_with("&amp;")
            || before.ends_with(ESCAPED_AMPERSAND))
            && self.text[word.end..].starts_with('=')
    }

    pub(super) fn is_connection_string(&self) -> bool {
        *self.is_connection_string.get_or_init(|| {
            let mut at = 0;
            while let Some(word) = next_word(self.text, at) {
                let (name, after) = (&self.text[word.clone()], &self.text[word.end..]);
                let is_key =
                    after.starts_with('=') || (after.starts_with(" =") && is_among_semicolons(after));
                if is_key && CONNECTION_KEYS.iter().any(|key| name.eq_ignore_ascii_case(key)) {
                    return true;
                }
                at = word.end;
            }
            false
        })
    }
}

/// Whether a `;` and more follow soon on the line, as they would not in a program's source.
fn is_among_semicolons(rest: &str) -> bool {
    let line = prefix(rest, MAX_BARE_PASSWORD).lines().next().unwrap_or_default();
    line.trim_end_matches(';').contains(';')
}

/// Whether a query's `value` is a secret under `name`, beyond the names that hold one anywhere.
pub(super) fn is_secret_in_query(name: &str, value: &str) -> bool {
    const SIGNATURE: &str = "signature";
    // OAuth and Azure Functions have a secret there, and others a country or a status.
    const SHORTEST_SECRET_CODE: usize = 16;
    let ending = &name[name.len().saturating_sub(SIGNATURE.len())..];
    ending.eq_ignore_ascii_case(SIGNATURE)
        || QUERY_KEYS.iter().any(|key| name.eq_ignore_ascii_case(key))
        || (name == "code"
            && value.bytes().take(SHORTEST_SECRET_CODE).filter(|byte| !ends_query_value(*byte)).count()
                == SHORTEST_SECRET_CODE)
}

fn ends_query_value(byte: u8) -> bool {
    byte.is_ascii_whitespace() || matches!(byte, b'&' | b'"' | b'\\')
}

/// The end of the value that begins at `start` in a URL's query.
pub(super) fn query_value_end(text: &str, start: usize) -> usize {
    // JSON may escape the slashes in a signature.
    let bytes = text.as_bytes();
    let is_end = |at: &usize| ends_query_value(bytes[*at]) && !bytes[*at..].starts_with(b"\\/");
    (start..bytes.len()).find(is_end).unwrap_or(bytes.len())
}

/// The end of an unquoted value in a connection string. It may hold spaces if a `;` and another key
/// follow, and a `;` of its own if none does.
pub(super) fn connection_value_end(text: &str, start: usize) -> Option<usize> {
    let near = prefix(&text[start..], 2 * MAX_BARE_PASSWORD);
    let line = &near[..end_of(near, 0, |letter| matches!(letter, '\n' | '\r' | '"'))];
    for (at, _) in line.match_indices(';') {
        let after = &line[at + 1..];
        let after_key =
            after.trim_start_matches(|letter: char| letter.is_ascii_alphabetic() || " _".contains(letter));
        let has_next_key = after_key.starts_with('=') && after_key.len() < after.len();
        if has_next_key || after.is_empty() || after.starts_with([' ', '\'', '`', ')']) {
            return Some(start + at);
        }
    }
    None
}

/// `text` without the queries of its URLs, if it has any. An HTTP client's error names the whole URL, and
/// any parameter of that may be a secret or what a user typed.
pub fn without_queries(text: &str) -> Option<String> {
    let mut out = String::new();
    let mut copied = 0;
    let mut at = 0;
    while let Some(length) = text[at..].find("://") {
        let start = at + length;
        at = end_of(text, start, |letter| letter.is_whitespace() || "\"<>".contains(letter));
        // These more often belong to the sentence around a URL.
        let url = text[start..at].trim_end_matches([')', '\'', '`', '\\', ',', '.', ':', ';', '}']);
        if let Some(query) = url.find('?').filter(|query| query + 1 < url.len()) {
            out.push_str(&text[copied..start + query]);
            copied = start + url.len();
        }
    }
    (copied > 0).then(|| out + &text[copied..])
}

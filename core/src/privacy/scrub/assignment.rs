//! The value that follows a key, as shells, JSON, headers, queries and `Debug` write it.

use std::ops::Range;

use super::address::{connection_value_end, is_secret_in_query, query_value_end};
use super::{Scan, Target, end_of, looks_random};
use crate::value::class::{Class, classify};

impl Scan<'_> {
    /// The value of `key`, if the key says that it is to be masked.
    pub(super) fn assigned_secret(&self, key: &Range<usize>) -> Option<Range<usize>> {
        let (name, after) = (&self.text[key.clone()], &self.text[key.end..]);
        let start = value_start(self.text, key)?;
        let class = self.class_of(name);
        if self.is_in_query(key)
            && (class == Class::Credential || is_secret_in_query(name, &self.text[start..]))
        {
            // A quote here more often closes the URL than opens a value.
            let is_quoted =
                matches!(self.text.as_bytes()[start..], [b'"', first, ..] if first.is_ascii_alphanumeric());
            return Some(if is_quoted {
                self.value_at(start, name, false)
            } else {
                start..query_value_end(self.text, start)
            });
        }
        let has_two_words = self.previous.end + 1 == key.start
            && classify(name) != Class::Credential
            && classify(&self.text[self.previous.start..key.end]) == Class::Credential;
        if class != Class::Credential && !has_two_words {
            let is_content = self.target == Target::CredentialsAndContent && class == Class::Content;
            let is_delimited = self.text[start..].starts_with(['"', '\\', '[', '{']);
            return (is_content && is_delimited).then(|| self.value_at(start, name, false));
        }
        if is_sql_parameter(&self.text[start..])
            || (after.starts_with(": ") && is_a_cause(&self.text[start..]))
        {
            return None;
        }
        let follows_another_part = after.starts_with('=') && self.text[..key.start].ends_with([';', ',']);
        let in_connection_string = follows_another_part
            || (after.trim_start_matches(' ').starts_with('=') && self.is_connection_string());
        if !in_connection_string
            && (self.target == Target::Addresses || is_working_directory(name, &self.text[start..]))
        {
            return None;
        }
        let value = self.value_at(start, name, in_connection_string);
        // "unexpected token: `}`" is a parser's complaint.
        let is_prose =
            name.eq_ignore_ascii_case("token") && after.starts_with(':') && !self.is_kind_of_token();
        (!is_prose || looks_random(&self.text[value.clone()])).then_some(value)
    }

    /// Whether the word before "token" makes it a credential.
    fn is_kind_of_token(&self) -> bool {
        let previous = &self.text[self.previous.clone()];
        ["access", "api", "auth", "bearer", "id", "refresh", "session"]
            .iter()
            .any(|kind| previous.eq_ignore_ascii_case(kind))
    }

    fn value_at(&self, start: usize, key: &str, in_connection_string: bool) -> Range<usize> {
        let (text, rest) = (self.text, &self.text[start..]);
        if let Some(quote) = ["\\\"", "\"", "'", "`"].iter().find(|quote| rest.starts_with(**quote)) {
            let inner = start + quote.len();
            return inner..closing_quote(text, inner, quote);
        }
        if in_connection_string && rest.starts_with('{') {
            return start..(closing_quote(text, start + 1, "}") + 1).min(text.len());
        }
        if rest.starts_with(['{', '[']) {
            return start..start + bracketed(rest);
        }
        if in_connection_string && let Some(end) = connection_value_end(text, start) {
            return start..end;
        }
        let key = key.to_ascii_lowercase();
        if ["authorization", "cookie", "cookies", "headers"].iter().any(|name| key.ends_with(name)) {
            return start..end_of(text, start, |letter| matches!(letter, '\n' | '\r'));
        }
        let ends = |letter: char| {
            letter.is_whitespace() || letter == '"' || (letter == '&' && !in_connection_string)
        };
        start..end_of(text, start, ends)
    }
}

/// The `$1` or `?` of a statement.
fn is_sql_parameter(value: &str) -> bool {
    matches!(
        value.as_bytes(),
        [b'?']
            | [b'?', b' ' | b',' | b')', ..]
            | [b'$', b'1'..=b'9']
            | [b'$', b'1'..=b'9', b' ' | b',' | b')' | b';', ..]
    )
}

/// Whether `text` begins as the cause in "cannot load credentials: no such file" does.
fn is_a_cause(text: &str) -> bool {
    const FIRST_WORDS: [&str; 20] = [
        "access",
        "broken",
        "cannot",
        "connection",
        "could",
        "deadline",
        "error",
        "expected",
        "failed",
        "file",
        "invalid",
        "missing",
        "no",
        "not",
        "operation",
        "permission",
        "request",
        "timed",
        "unable",
        "unexpected",
    ];
    FIRST_WORDS.iter().any(|word| match text.as_bytes().split_at_checked(word.len()) {
        Some((first, [b' ', next, ..])) => {
            first.eq_ignore_ascii_case(word.as_bytes()) && next.is_ascii_alphabetic()
        }
        _ => false,
    })
}

/// A shell's `PWD=/home/ada` is no password.
fn is_working_directory(name: &str, value: &str) -> bool {
    name.eq_ignore_ascii_case("pwd") && value.trim_start_matches(['"', '\'']).starts_with('/')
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
    // `Debug` wraps a value in the names of its types: `Some(Key(b"…"))`, `Array […]`. It always puts a
    // space before a value, where `Pwd=Abc(1` has none.
    let may_be_wrapped = text[..text.len() - rest.len()].ends_with(' ') || rest.starts_with("Some(");
    for _ in 0..8 {
        let unnamed = rest.trim_start_matches(|letter: char| letter.is_ascii_alphanumeric());
        rest = match unnamed.as_bytes() {
            _ if rest.starts_with("b\"") => unnamed,
            _ if !may_be_wrapped || !rest.starts_with(|letter: char| letter.is_ascii_uppercase()) => break,
            [b'(', ..] => unnamed[1..].trim_start(),
            [b' ', b'{' | b'[', ..] => &unnamed[1..],
            _ => break,
        };
    }
    Some(text.len() - rest.len())
}

/// Where the value that begins at `inner` is closed. A quote that is escaped or doubled does not close it.
fn closing_quote(text: &str, inner: usize, quote: &str) -> usize {
    let mut from = inner;
    while let Some(length) = text[from..].find(quote) {
        let at = from + length;
        from = at + quote.len();
        if text[..at].ends_with('\\') {
            continue;
        }
        if !text[from..].starts_with(quote) {
            return at;
        }
        from += quote.len();
    }
    text.len()
}

/// The length of the bracketed group that `text` starts with.
fn bracketed(text: &str) -> usize {
    let mut depth = 0;
    for (at, byte) in text.bytes().enumerate() {
        match byte {
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth -= 1,
            _ => {}
        }
        if depth == 0 {
            return at + 1;
        }
    }
    text.len()
}

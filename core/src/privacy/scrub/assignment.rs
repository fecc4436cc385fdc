//! The value that follows a key, as shells, JSON, headers, queries and `Debug` write it.

use std::ops::Range;

use super::address::{connection_value_end, is_secret_in_query, query_value_end};
use super::form::has_random_part;
use super::{Scan, Source, looks_random, word_end};
use crate::value::class::{Class, classify};

/// Quotation marks, as they stand in plain and in escaped text.
const QUOTES: [&str; 4] = ["\\\"", "\"", "'", "`"];

impl Scan<'_> {
    /// The value of `key`, if the key says that it is to be masked.
    pub(super) fn assigned_secret(&self, key: &Range<usize>) -> Option<Range<usize>> {
        let (name, after) = (&self.text[key.clone()], &self.text[key.end..]);
        let start = value_start(self.text, key)?;
        let rest = &self.text[start..];
        let class = self.class_of(name);
        let is_credential = match class {
            Class::Credential => true,
            Class::CredentialOrCount => !is_number_or_flag(self.first_word(start)),
            Class::Plain | Class::Content => false,
        };
        if self.is_in_query(key) && (is_credential || is_secret_in_query(name, rest)) {
            // A quote here more often closes the URL than opens a value.
            let is_quoted = matches!(rest.as_bytes(), [b'"', first, ..] if first.is_ascii_alphanumeric());
            return Some(if is_quoted {
                self.value_at(start, key, false)
            } else {
                start..query_value_end(self.text, start)
            });
        }
        if !is_credential && !self.has_two_words(key) && !self.is_secret_variable(key, start) {
            let is_content = self.source == Source::Debug && class == Class::Content;
            let is_delimited = rest.starts_with(['"', '\\', '[', '{']);
            return (is_content && is_delimited).then(|| self.value_at(start, key, false));
        }
        if is_sql_parameter(rest)
            || is_nothing(rest)
            || (after.starts_with(": ") && is_a_cause(rest))
            || self.is_part_of_a_name(key, start)
        {
            return None;
        }
        let follows_another_part = after.starts_with('=') && self.text[..key.start].ends_with([';', ',']);
        let in_connection_string = follows_another_part
            || (after.trim_start_matches(' ').starts_with('=') && self.is_connection_string());
        if !in_connection_string && is_working_directory(name, rest) {
            return None;
        }
        let value = self.value_at(start, key, in_connection_string);
        // "unexpected token: `}`" is a parser's complaint.
        let is_prose =
            name.eq_ignore_ascii_case("token") && after.starts_with(':') && !self.is_kind_of_token();
        (!is_prose || looks_random(&self.text[value.clone()])).then_some(value)
    }

    fn first_word(&self, start: usize) -> &str {
        &self.text[start..word_end(self.text, start)]
    }

    /// Whether `key` names a credential only together with the word before it, as in "api key".
    fn has_two_words(&self, key: &Range<usize>) -> bool {
        self.previous.end + 1 == key.start
            && self.text.as_bytes()[self.previous.end] == b' '
            && classify(&self.text[self.previous.start..key.end]) >= Class::CredentialOrCount
            && classify(&self.text[key.clone()]) < Class::CredentialOrCount
    }

    /// Whether this is a line such as `MAPS_KEY=8fk2Lq0z` in an environment, where any service's name may
    /// stand before `_KEY`.
    fn is_secret_variable(&self, key: &Range<usize>, start: usize) -> bool {
        let name = &self.text[key.clone()];
        let quote_bytes = usize::from(self.text[start..].starts_with(['"', '\'']));
        self.text[key.end..].starts_with('=')
            && ["_AUTH", "_KEY", "_PASS", "_PW", "_SALT"].iter().any(|ending| name.ends_with(ending))
            && has_random_part(self.first_word(start + quote_bytes))
    }

    /// Whether a field is one name with colons in it, such as the scope `secrets:read` or an ARN.
    fn is_part_of_a_name(&self, key: &Range<usize>, start: usize) -> bool {
        let is_word = || self.first_word(start).bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'_'));
        self.source == Source::Field
            && &self.text[key.end..start] == ":"
            && self.text[start..].starts_with(char::is_alphanumeric)
            && (self.text.starts_with("arn:") || is_word())
            && *self.is_one_name.get_or_init(|| !self.text.contains([' ', '\n', '"', '@']))
    }

    /// Whether the word before "token" makes it a credential.
    fn is_kind_of_token(&self) -> bool {
        let previous = &self.text[self.previous.clone()];
        ["access", "api", "auth", "bearer", "id", "refresh", "session"]
            .iter()
            .any(|kind| previous.eq_ignore_ascii_case(kind))
    }

    fn value_at(&self, start: usize, key: &Range<usize>, in_connection_string: bool) -> Range<usize> {
        let (text, rest) = (self.text, &self.text[start..]);
        if let Some(quote) = QUOTES.iter().find(|quote| rest.starts_with(**quote)) {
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
        start..self.unquoted_value_end(start, key, in_connection_string)
    }

    fn unquoted_value_end(&self, start: usize, key: &Range<usize>, in_connection_string: bool) -> usize {
        let text = self.text;
        let name = text[key.clone()].to_ascii_lowercase();
        let quote = QUOTES.into_iter().find(|quote| text[..key.start].ends_with(quote));
        // The quote before a key closes after it in JSON, and after its value in `curl -H "Key: value"`.
        let is_json = quote.is_some_and(|quote| text[key.end..].starts_with(quote));
        let is_header = !is_json
            && ["authorization", "cookie", "cookies", "headers"].iter().any(|ending| name.ends_with(ending));
        let closes = |at: usize| {
            let after = quote.and_then(|quote| text[at..].strip_prefix(quote));
            after.is_some_and(|after| !after.starts_with(char::is_alphanumeric))
                && !text[..at].ends_with('\\')
        };
        for (length, letter) in text[start..].char_indices() {
            let at = start + length;
            let ends = match letter {
                '\n' | '\r' => true,
                _ if closes(at) => true,
                _ if is_header => false,
                ',' | '}' => is_json,
                // In a form, another key follows. Otherwise it is part of the password.
                '&' => !in_connection_string && text[word_end(text, at + 1)..].starts_with('='),
                _ => letter.is_whitespace() || letter == '"',
            };
            if ends {
                return at;
            }
        }
        text.len()
    }
}

fn is_number_or_flag(word: &str) -> bool {
    let is_number = word.starts_with(|letter: char| letter.is_ascii_digit() || letter == '-')
        && word.trim_end_matches('.').parse::<f64>().is_ok();
    is_number || ["true", "false"].iter().any(|flag| word.trim_end_matches('.').eq_ignore_ascii_case(flag))
}

/// Whether `value` begins with a word that says that there is no secret, as in `"token": null`.
fn is_nothing(value: &str) -> bool {
    let mut rests = ["null", "None", "true", "false"].into_iter().filter_map(|word| value.strip_prefix(word));
    rests.any(|rest| rest.is_empty() || rest.starts_with([',', '}', ')', ' ', '\n']))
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
        .or_else(|| rest.strip_prefix(":="))
        .or_else(|| rest.strip_prefix(['=', ':']))
        .filter(|rest| !rest.starts_with(':') && !rest.starts_with("= "));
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

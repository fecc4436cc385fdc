//! Users' text, values and times, made fit for a terminal.

use std::time::Duration;

use spanbus::internal::text::needs_escape;
use spanbus::{Text, Value};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

const MAX_VALUE_COLUMNS: usize = 40;

/// `text` in at most `columns`, with all that could move the cursor or reorder the line escaped.
pub fn fit(text: &str, columns: usize) -> String {
    let (mut out, mut used, mut cut_at) = (String::new(), 0, 0);
    for letter in text.chars() {
        let before = out.len();
        if needs_escape(letter) {
            out.extend(letter.escape_default());
            used += out.len() - before;
        } else {
            out.push(letter);
            used += letter.width().unwrap_or(0);
        }
        // Letters of no width must come to an end too.
        if used > columns || out.len() > columns.saturating_mul(16) {
            out.truncate(cut_at);
            return out + "…";
        }
        if used < columns {
            cut_at = out.len();
        }
    }
    out
}

pub(crate) fn value(value: &Value) -> String {
    let needs_quotes = |text: &str| text.is_empty() || text.contains([' ', '"', '=']);
    match value {
        Value::Text(text) if needs_quotes(text) => {
            format!("\"{}\"", fit(text, MAX_VALUE_COLUMNS).replace('"', "\\\""))
        }
        Value::Text(text) => fit(text, MAX_VALUE_COLUMNS),
        Value::Withheld(withheld) => format!("<{} {}>", withheld.type_name(), withheld.length()),
        other => fit(&other.to_string(), MAX_VALUE_COLUMNS),
    }
}

pub(crate) fn pair((key, content): (&Text, &Value)) -> String {
    format!("{}={}", fit(key, MAX_VALUE_COLUMNS), value(content))
}

/// As many whole `words` as fit in `columns`, but at least one.
pub(crate) fn words(words: impl IntoIterator<Item = String>, columns: usize) -> String {
    let mut out = String::new();
    for word in words {
        if !out.is_empty() {
            if out.width() + word.width() + 3 > columns {
                return out + " …";
            }
            out.push(' ');
        }
        out.push_str(&word);
    }
    out
}

/// In UTC, to the millisecond.
pub(crate) fn time_of_day(since_epoch: Duration) -> String {
    let seconds = since_epoch.as_secs();
    let (hour, minute, second) = (seconds / 3600 % 24, seconds / 60 % 60, seconds % 60);
    format!("{hour:02}:{minute:02}:{second:02}.{:03}", since_epoch.subsec_millis())
}

/// A duration in the unit that suits it.
pub fn duration(duration: Duration) -> String {
    match duration.as_micros() {
        micros @ ..1000 => format!("{micros} µs"),
        micros @ ..99_950 => format!("{:.1} ms", micros as f64 / 1e3),
        micros @ ..999_500 => format!("{:.0} ms", micros as f64 / 1e3),
        ..99_995_000 => format!("{:.2} s", duration.as_secs_f64()),
        _ => format!("{:.0} s", duration.as_secs_f64()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wide_letters_are_cut_whole_at_every_width() {
        let text = "a漢🦀字\u{1b}b";
        for columns in 1..20 {
            let fitted = fit(text, columns);
            assert!(fitted.width() <= columns, "{fitted} in {columns}");
            assert_eq!(fitted.ends_with('…'), columns < 14);
        }
        assert_eq!(fit(text, 14), "a漢🦀字\\u{1b}b");
    }
}

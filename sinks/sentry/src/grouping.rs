//! The fingerprint, by which Sentry puts errors into issues.
//!
//! A panic is known by where it began. Any other error is known by its operation, its name, and the
//! shape of its message and first cause: ids, counts and addresses differ from one time to the next.

use crate::failures::Fault;
use crate::fit;

const MAX_SHAPE_LETTERS: usize = 200;

pub(crate) fn fingerprint(operation: &str, fault: &Fault) -> Vec<String> {
    if let Some(location) = &fault.location {
        return vec!["panic".into(), location.clone()];
    }
    let mut parts = vec![shape(operation), fit::line(&fault.name, 128), shape(&fault.message)];
    parts.extend(fault.causes.last().map(|cause| shape(cause)));
    parts.retain(|part| !part.is_empty());
    parts
}

/// The start of `text`, with `#` for each word that has a digit. A status code, such as `status 429`, stays.
fn shape(text: &str) -> String {
    let is_in_word = |letter: char| letter.is_alphanumeric() || matches!(letter, '-' | '_');
    let mut shape = String::new();
    let mut follows_status = false;
    for piece in text.split_inclusive(|letter| !is_in_word(letter)) {
        let word = piece.trim_end_matches(|letter| !is_in_word(letter));
        let is_status = word.len() == 3 && (follows_status || shape.is_empty());
        let varies = word.contains(|letter: char| letter.is_ascii_digit()) && !is_status;
        shape.push_str(if varies { "#" } else { word });
        shape.push_str(&piece[word.len()..]);
        if !word.is_empty() {
            follows_status = ["status", "code", "http"].iter().any(|known| known.eq_ignore_ascii_case(word));
        }
        if shape.len() >= MAX_SHAPE_LETTERS {
            break;
        }
    }
    fit::line(&shape, MAX_SHAPE_LETTERS)
}

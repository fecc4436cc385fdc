//! Reading what any HTTP destination answers, or why it did not.

use std::time::Duration;

use spanbus::DiagnosticKind;
use spanbus::internal::clock;

use super::Reply;
#[cfg(not(target_family = "wasm"))]
pub use super::native::failure::unanswered;
use crate::cause::Cause;
use crate::delivery::{Fault, Verdict};

const MAX_QUOTED_LETTERS: usize = 200;

/// The verdict when no answer came from `place`. `fetch` does not say why.
#[cfg(target_family = "wasm")]
pub fn unanswered(place: &str, error: &(dyn std::error::Error + 'static)) -> Verdict {
    Verdict::Retry { pause: None, cause: Some(Cause::other(format!("{place}: {error}"))) }
}

/// The verdict on an answer that is no success, as OTLP reads each status. `text` says what it was.
pub fn refusal(reply: &Reply, text: String) -> Verdict {
    let cause = |kind| Cause::new(kind, text);
    match reply.status {
        300..=399 => Verdict::Down(Fault::Access, cause(DiagnosticKind::Redirect)),
        400 | 409 | 411 | 415 | 422 => Verdict::Refused(cause(DiagnosticKind::BadRequest)),
        401 | 403 => Verdict::Down(Fault::Key, cause(DiagnosticKind::Unauthorized)),
        404 | 405 | 410 | 501 => Verdict::Down(Fault::Path, cause(DiagnosticKind::NotFound)),
        407 | 511 => Verdict::Down(Fault::Access, cause(DiagnosticKind::ProxyCredentials)),
        413 => Verdict::TooLarge(cause(DiagnosticKind::TooLarge)),
        429 => Verdict::Retry { pause: retry_after(reply), cause: Some(cause(DiagnosticKind::RateLimit)) },
        502..=504 => {
            Verdict::Retry { pause: retry_after(reply), cause: Some(cause(DiagnosticKind::ServerError)) }
        }
        _ => Verdict::Down(Fault::Server, cause(DiagnosticKind::ServerError)),
    }
}

/// The verdict on a success that [is a web page](is_web_page).
pub fn web_page(text: impl Into<String>) -> Verdict {
    Verdict::Down(Fault::Access, Cause::new(DiagnosticKind::WebPage, text))
}

/// The pause that `Retry-After` asks for, in seconds or as a date.
pub fn retry_after(reply: &Reply) -> Option<Duration> {
    let value = reply.header("retry-after")?.trim();
    if let Ok(date) = httpdate::parse_http_date(value) {
        return date.duration_since(clock::now()).ok();
    }
    let seconds = value.parse::<f64>().ok().filter(|seconds| *seconds >= 0.0)?;
    Some(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

/// Whether the body is a web page, as a login screen or a dashboard answers to any address.
pub fn is_web_page(reply: &Reply) -> bool {
    let body = reply.body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&reply.body).trim_ascii();
    let says_html =
        reply.header("content-type").is_some_and(|kind| kind.to_ascii_lowercase().contains("html"));
    // Some servers call an empty body, `{}` or `OK` HTML too, so a page must also have markup.
    let has_markup = body.starts_with(b"<") || (says_html && body.contains(&b'<'));
    // A protobuf answer begins with a line feed, which is trimmed, and then its length, which can be `<`.
    has_markup && (says_html || body.ends_with(b">") || body.get(1) == Some(&b'!'))
}

/// `what`, and then the start of the destination's own message on one line, if there is one.
pub fn with_message(what: impl std::fmt::Display, message: &[u8]) -> String {
    let head = String::from_utf8_lossy(&message[..message.len().min(16 << 10)]);
    let scrubbed = spanbus::scrub_credentials(&head);
    let words: Vec<_> =
        scrubbed.split(|letter: char| letter.is_whitespace() || letter.is_control()).collect();
    let line = words.into_iter().filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
    match line.char_indices().nth(MAX_QUOTED_LETTERS) {
        Some((end, _)) => format!("{what}: {}…", &line[..end]),
        None if line.is_empty() => what.to_string(),
        None => format!("{what}: {line}"),
    }
}
